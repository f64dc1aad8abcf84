"""From the arguments of `ModeInterpolator` to a spectrum: read, compress, learn, validate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Array, Operator
from grass_mv.eigenpairs import Order, shared_order
from grass_mv.inputs.domain import Coverage, Domain
from grass_mv.inputs.eigenpairs import Wishes, read_eigenpairs, read_wishes
from grass_mv.inputs.nodes import read_domain
from grass_mv.inputs.operators import InnerProduct
from grass_mv.inputs.options import check_parameters, read_scales
from grass_mv.selection.scales import scales_by_layout
from grass_mv.spectra.ends import End, Window, ends_to_try, middles_of, named_end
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
    solvers: list[Solver]
    """One for each end that the samples could hold, on the searched operator."""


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


def _solvers(learnt: Learnt, ends: list[End], values: list[Array], hermitian: bool) -> list[Solver]:
    power, amplitude = learnt.reading.power, amplitude_of(learnt.operator)
    scaled = power(np.concatenate(values))
    # Single modes look Hermitian, whatever their operator is.
    symmetries = [True, False] if hermitian and max(map(len, values)) == 1 else [hermitian]
    return [
        Solver(learnt.operator, amplitude, power, end, end.parking(scaled), x, np.isrealobj(scaled))
        for x in symmetries
        for end in ends
    ]


def _named_ends(wishes: Wishes, values: list[Array], order: Order) -> list[End]:
    if wishes.which is None and wishes.sigma is None:
        return []
    return [named_end(wishes.which, wishes.sigma, np.concatenate(values), order.is_paired)]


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
    readings = readings_of([small.coordinates[index] for index in sources], samples, must_lift)
    searched, whole = learn(domains, sites, readings, samples)

    order, everything = shared_order(samples, pairs.rounding, wishes.sigma), whole.everything
    window = Window(searched.operator.kernel, everything.nodes, middles_of(samples))
    possible = _solvers(searched, ends_to_try(samples, order, window), samples, hermitian)
    named = _solvers(searched, _named_ends(wishes, samples, order), samples, hermitian)
    tested = [samples[index] for index in searched.used]
    solver = best_solver(named or possible, tested)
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
    return SpectrumFit(spectrum, searched, sources, [solver, *possible] if named else [])
