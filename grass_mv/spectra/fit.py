"""From the arguments of `ModeInterpolator` to a spectrum: read, compress, learn, validate."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Array, Operator
from grass_mv.eigenpairs import shared_order, tie_level
from grass_mv.inputs.domain import Coverage, Domain
from grass_mv.inputs.eigenpairs import read_eigenpairs, read_wishes
from grass_mv.inputs.nodes import read_domain
from grass_mv.inputs.operators import InnerProduct
from grass_mv.inputs.options import check_parameters, read_scales
from grass_mv.selection.scales import scales_by_layout
from grass_mv.spectra.ends import End, Window, middles_of, named_end, possible_ends
from grass_mv.spectra.inference import Choice, Evidence, check_end, infer_end
from grass_mv.spectra.powers import range_of
from grass_mv.spectra.readings import is_hermitian, needs_lifting, readings_of
from grass_mv.spectra.search import Learnt, learn
from grass_mv.spectra.solver import Solver
from grass_mv.spectra.span import compress_modes
from grass_mv.spectra.spectrum import Spectrum, matching
from grass_mv.spectra.validation import amplitude_of, best_solver, factor_of

SAME_VALUES = 1e-3
"""The values at the two ends of a closed mesh may differ by this share of the range."""


class SpectrumFit(NamedTuple):
    """A spectrum, and what is needed to look for the cause of a large estimate."""

    spectrum: Spectrum
    searched: Learnt
    sources: Array
    """The index that the user gave each sample of the spectrum."""
    choice: Choice


def _check_closed(domain: Domain, values: list[Array]) -> None:
    """A sample that is whole periods from another is not used, so it must be the same."""
    allowed = SAME_VALUES * range_of(np.concatenate(values))
    for node in np.flatnonzero(domain.twins != np.arange(len(values))):
        fewer, more = sorted((values[node], values[twin := domain.twins[node]]), key=len)
        if len(fewer) and (gap := np.abs(fewer - more[matching(fewer, more)]).max()) > allowed:
            raise ValueError(
                f"The samples do not repeat with the period: values[{twin}] and values[{node}] "
                f"are whole periods apart, but differ by {gap:.1e}. Check period."
            )


def _solver(learnt: Learnt, end: End, values: Array, hermitian: bool) -> Solver:
    """Return the plainest solver for an end, given all values of the samples."""
    operator, power = learnt.operator, learnt.reading.power
    parking = end.parking(power(values))
    amplitude = amplitude_of(operator)
    return Solver(operator, amplitude, power, end, parking, hermitian, np.isrealobj(values))


def _variants(solver: Solver, ends: list[End], samples: list[Array]) -> list[Solver]:
    """Return all solvers for some ends, the plainest first."""
    scaled = solver.power(np.concatenate(samples))
    # Single modes look Hermitian, whatever their operator is.
    is_open = solver.is_symmetric and max(map(len, samples)) == 1
    symmetries = [True, False] if is_open else [solver.is_symmetric]
    return [
        replace(solver, end=end, parking=end.parking(scaled), is_symmetric=x, skips_unsampled=skips)
        for x, end, skips in product(symmetries, ends, [False, True])
    ]


def fit_spectrum(
    nodes: ArrayLike,
    values: object,
    modes: object,
    *,
    count: object = None,
    which: object = "auto",
    sigma: object = None,
    inner_product: Operator = None,
    period: object = None,
    scale: object = "auto",
    coverage: Coverage | None = None,
) -> SpectrumFit:
    """Return the fit for the arguments of `ModeInterpolator`."""
    domain = read_domain(nodes, period, cure="Keep one of the samples.")
    domain = replace(domain, coverage=coverage)
    check_parameters(domain)
    domains = scales_by_layout(domain, read_scales(scale, domain.box, domain.periods, free=True))
    pairs = read_eigenpairs(len(domain.nodes), values, modes)
    wishes = read_wishes(pairs, count, which, sigma)
    _check_closed(domain, pairs.values)
    metric = InnerProduct.read(inner_product, len(pairs.modes[0]))

    small = compress_modes(pairs, domain.nodes, metric)
    must_lift = needs_lifting(small, pairs.values)
    hermitian = is_hermitian(small, pairs.values, pairs.rounding)
    sites = np.array([x for x in domain.own_sites() if len(pairs.values[domain.sources[x]])])
    sources = domain.sources[sites]
    samples = [pairs.values[index] for index in sources]
    coordinates = [small.coordinates[index] for index in sources]
    searched, whole = learn(domains, sites, readings_of(coordinates, samples, must_lift), samples)

    order, everything = shared_order(samples, pairs.rounding, wishes.sigma), whole.everything
    window = Window(searched.operator.kernel, everything.nodes, middles_of(samples))
    tested, joined = [samples[index] for index in searched.used], np.concatenate(samples)
    ends, tie = possible_ends(joined, order.is_paired, window), tie_level(samples, pairs.rounding)
    plain = _solver(searched, ends[0], joined, hermitian)
    evidence = Evidence(everything.nodes, samples, coordinates, tie, plain, tested)
    if wishes.which is None and wishes.sigma is None:
        choice = infer_end(evidence, ends, wishes.count)
    else:
        named = named_end(wishes.which, wishes.sigma, joined, order.is_paired)
        choice = check_end(evidence, ends, wishes.count, named)
    solver = best_solver(_variants(plain, [choice.end, *choice.alike], samples), tested)
    spectrum = Spectrum(
        domain=whole.domain,
        solver=solver.of(whole.operator),
        factor=factor_of(solver, tested),
        span=small.span,
        directions=np.ascontiguousarray(whole.reading.directions[:, : whole.operator.rank]),
        nodes=everything.nodes,
        samples=samples,
        count=wishes.count,
        order=order,
        has_orthonormal_modes=hermitian,
    )
    return SpectrumFit(spectrum, searched, sources, choice)
