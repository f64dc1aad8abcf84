"""Spectra for the sampler."""

from typing import Any

import numpy as np

from grass_mv.arrays import Array, Tall
from grass_mv.inputs.containers import read_integer, read_numbers, read_positive
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.eigenpairs import as_values, read_eigenpairs, read_which
from grass_mv.inputs.nodes import read_domain
from grass_mv.reporting.regions import corners_at, in_words
from grass_mv.reporting.spectra import spectrum_warning
from grass_mv.sampling import stopping
from grass_mv.sampling.adapter import Adapter, InterimFit
from grass_mv.sampling.choice import Forecast
from grass_mv.sampling.sampler import EigenpairsSoFar, Sampler
from grass_mv.sampling.start import read_earlier_nodes
from grass_mv.spectra.fit import fit_spectrum
from grass_mv.spectra.spectrum import matching

EQUATIONS_ROUNDING = 1e-5
"""The equation's own rounding can leave an estimate of this share of the range."""


class Spectra(Adapter):
    """The arguments of `ModeInterpolator.from_function` that concern its fits."""

    batch_share = 0.2
    known_options = "count", "which", "sigma", "inner_product", "period", "scale", "breaks"

    def __init__(self, rtol: float, options: dict[str, Any]) -> None:
        self._rtol, self.options = read_positive(rtol, "rtol"), options

    def read(self, result: Any, name: str) -> list[Tall]:
        if not (isinstance(result, tuple | list) and len(result) == 2):
            raise TypeError(f"{name} is a {type(result).__name__}, but must be (values, modes).")
        values, modes = (read_numbers(part, name) for part in result)
        return [as_values(values, f"The values of {name}"), modes]

    def check_options(self, first_nodes: Array) -> None:
        read_domain(first_nodes, self.options.get("period"), breaks=self.options.get("breaks"))
        read_which(self.options.get("which", "auto"), self.options.get("sigma"))
        if (count := self.options.get("count")) is not None:
            read_integer(count, "count", 1, np.inf, "it is a number of modes")

    def read_earlier(self, samples: Any, box: Domain) -> tuple[Array, list[Any]]:
        if not isinstance(samples, tuple | list) or len(samples) != 3:
            raise TypeError("samples must be (nodes, values, modes).")
        if not len(nodes := read_earlier_nodes(samples[0], box)):
            return nodes, []
        pairs = read_eigenpairs(len(nodes), samples[1], samples[2], fewest=0)
        return nodes, list(zip(pairs.values, pairs.modes, strict=True))

    def so_far(self, nodes: Array, results: list[Any]) -> EigenpairsSoFar:
        return EigenpairsSoFar(nodes, [pair[0] for pair in results], [pair[1] for pair in results])

    def fit(self, sampler: Sampler, nodes: Array) -> InterimFit:
        samples = self.so_far(nodes, sampler.at(nodes))
        fit = fit_spectrum(*samples, coverage=sampler.coverage, **self.options)
        return InterimFit(fit, sampler.chooser(Forecast.of_spectrum(fit.spectrum, self._rtol)))

    def predict(self, interim: InterimFit, nodes: Array) -> list[Tall]:
        domain = interim.forecast.domain
        return list(interim.fit.spectrum.values(domain.wrapped(nodes)))

    def distance(self, interim: InterimFit, first: Tall, second: Tall, node: Array) -> float:
        fewer, more = sorted((first, second), key=len)
        return float(np.abs(fewer - more[matching(fewer, more)]).max()) if len(fewer) else 0.0

    @staticmethod
    def _worst_share(interim: InterimFit) -> float:
        """Return the largest estimate as a share of the range."""
        return interim.forecast.at(interim.chooser.worst_node)[0].item() / interim.forecast.size

    def warning(self, sampler: Sampler, interim: InterimFit, reason: str) -> str:
        own = spectrum_warning(interim.fit)
        cure = "Raise rtol or max_samples, or make f more accurate."
        if reason == stopping.SUCCEEDED:
            return own
        if reason == stopping.PLATEAU and self._worst_share(interim) < EQUATIONS_ROUNDING:
            reason, cure = "it has reached the rounding of the method", "Raise rtol."
        elif reason == stopping.PLATEAU:
            reason = "more samples have stopped lowering the error"
            cure = "Keep one or two more modes than count=, make f more accurate, or raise rtol."
        return f"Sampling stopped because {reason}. {own or cure}"

    def shortfall(self, interim: InterimFit, reason: str) -> str:
        if (share := self._worst_share(interim)) <= self._rtol:
            return ""
        where = in_words([corners_at(interim.forecast.domain, interim.chooser.worst_node[0])])
        return (
            f"the error estimate is {share:.1e} of the range in {where}, above rtol={self._rtol:g}"
        )
