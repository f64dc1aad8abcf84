"""From the arguments of `ModeInterpolator` to a spectrum: read, compress, learn, choose."""

from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Array, Operator
from grass_mv.curves.estimate import Gap
from grass_mv.eigenpairs import Order, shared_order, tie_level
from grass_mv.geometry.jets import adjoint
from grass_mv.inputs.domain import Coverage, Domain
from grass_mv.inputs.eigenpairs import Eigenpairs, Wishes, read_eigenpairs, read_wishes
from grass_mv.inputs.nodes import read_domain, stretches_of
from grass_mv.inputs.operators import InnerProduct
from grass_mv.inputs.options import check_parameters, read_scales
from grass_mv.inputs.periods import SAME_SAMPLE
from grass_mv.selection.choice import Choice
from grass_mv.selection.scales import scales_by_layout
from grass_mv.selection.screening import Findings
from grass_mv.selection.stretches import between_breaks
from grass_mv.spectra.candidates import best_spectrum, values_task
from grass_mv.spectra.ends import End, Window, middles_of, named_end, possible_ends
from grass_mv.spectra.inference import EndChoice, Evidence, check_end, infer_end
from grass_mv.spectra.joined import AnySpectrum, JoinedSpectrum
from grass_mv.spectra.readings import is_hermitian, needs_lifting, range_of, readings_of
from grass_mv.spectra.search import Learnt, amplitude_of, best_solver, factor_of, learn
from grass_mv.spectra.solver import Solver
from grass_mv.spectra.span import SmallModes, compress_modes, plain_coefficients
from grass_mv.spectra.spectrum import Spectrum, matching

PROBED_DIRECTIONS = 16
"""A corner of an operator shows in this many random directions."""
HARMLESS_CORNER = 1e-3
"""Corners are not followed up if no refit moves the values by this share of their variation."""
GAIN_AT_CORNERS = 10.0
"""The sides of corners are fitted apart if that lowers the largest estimate by this factor."""
SEAM = 3.0
"""Modes that do not repeat change this many times more across the period than anywhere else."""


class LearntSpectrum(NamedTuple):
    """A spectrum of a learnt operator, and what is needed to look for the cause of its errors."""

    spectrum: Spectrum
    sites: Array
    """The site of each sample of the spectrum."""
    searched: Learnt
    used: Array
    """The samples that its operator has."""
    end: EndChoice


class StretchFit(NamedTuple):
    """The winner between two breaks or jumps."""

    spectrum: Spectrum
    operator: LearntSpectrum
    choice: Choice | None
    indices: Array
    """The index that the user gave each site's sample."""
    findings: Findings
    """Those of each sample's own matrix UΛUᴴ, which has no kink where values cross."""
    modes_repeat: bool
    """Whether the modes, and not only the values, repeat with a period."""


class SpectrumFit(NamedTuple):
    spectrum: AnySpectrum
    stretches: list[StretchFit]


class _Given(NamedTuple):
    """The arguments that all stretches share."""

    pairs: Eigenpairs
    wishes: Wishes
    metric: InnerProduct
    scales: tuple[str | None, ...]
    order: Order


def _check_closed(domain: Domain, values: list[Array]) -> None:
    """A sample that is whole periods from another is not used, so it must be the same."""
    allowed = SAME_SAMPLE * range_of(np.concatenate(values))
    for node in np.setdiff1d(np.arange(len(values)), domain.sources):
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


def _operator(domain: Domain, given: _Given, small: SmallModes, hermitian: bool) -> LearntSpectrum:
    pairs, wishes, order = given.pairs, given.wishes, given.order
    sites = np.array([x for x in domain.own_sites() if len(pairs.values[domain.sources[x]])])
    samples = [pairs.values[index] for index in domain.sources[sites]]
    coordinates = [small.coordinates[index] for index in domain.sources[sites]]
    readings = readings_of(coordinates, samples, needs_lifting(small, pairs.values, pairs.indices))
    searched, whole = learn(scales_by_layout(domain, given.scales), sites, readings, samples)

    everything = whole.everything
    window = Window(everything.nodes, everything.kernel.periods, middles_of(samples))
    tested, joined = [samples[index] for index in searched.used], np.concatenate(samples)
    ends, tie = possible_ends(joined, order.is_paired, window), tie_level(samples, pairs.rounding)
    plain = _solver(searched, ends[0], joined, hermitian and not small.span.has_plain_operator)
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
    return LearntSpectrum(spectrum, sites, searched, whole.used, choice)


def _with_its_end(given: _Given, operator: LearntSpectrum) -> _Given:
    """Return the same arguments, with the end that an operator was read at named."""
    end = operator.spectrum.solver.end
    return given._replace(wishes=replace(given.wishes, which=end.which, sigma=end.sigma))


def _modes_repeat(domain: Domain, values: list[Array], modes: list[Array]) -> bool:
    """Tell whether a mode's value changes across the period of a line no more than elsewhere."""
    samples = [x for x in domain.sources[domain.edges] if len(values[x])]
    if len(domain.varying) > 1 or not domain.periods.any() or len(samples) < 3:
        return True
    steps = []
    for a, b in pairwise(samples):
        shares = np.abs(adjoint(modes[a]) @ modes[b]) ** 2
        changes = np.abs(values[a][:, None] - values[b])
        # A set that is wholly new is a large step. The power spares one mode that enters the set.
        lost = max(1 - shares.sum() / min(shares.shape), 0)
        steps.append((shares * changes).sum() / min(shares.shape) + lost**4 * changes.max())
    return bool(steps[-1] <= SEAM * max(steps[:-1]))


def _own_matrices(values: list[Array], modes: list[Array]) -> Array:
    """Return the diagonal of each UΛUᴴ in a few random directions."""
    directions = np.random.default_rng(0).standard_normal((PROBED_DIRECTIONS, len(modes[0])))
    return np.array([np.abs(directions @ u) ** 2 @ x for x, u in zip(values, modes, strict=True)])


def _fit_stretch(domain: Domain, given: _Given, indices: Array) -> StretchFit:
    """Fit the samples with some indices, which lie at the nodes of a domain."""
    own = given.pairs.subset(indices)
    given, small = given._replace(pairs=own), compress_modes(own, domain.nodes, given.metric)
    hermitian = is_hermitian(small, own.values, own.rounding)
    operators = [_operator(domain, given, small, hermitian)]
    if given.metric.function:
        plain = plain_coefficients(small, domain.nodes)
        operators.append(_operator(domain, _with_its_end(given, operators[0]), plain, hermitian))
    with_sites = [(x.spectrum, x.sites[x.used]) for x in operators]
    spectrum, choice = best_spectrum(
        domain, with_sites, own.values, small.coordinates, own.rounding, given.scales
    )
    matrices = _own_matrices(own.values, small.coordinates)
    findings = Findings(values_task(domain, matrices, own.rounding, given.scales).samples)
    repeats = _modes_repeat(domain, own.values, small.coordinates)
    return StretchFit(spectrum, operators[0], choice, indices[domain.sources], findings, repeats)


def _sites_between_breaks(domain: Domain, given: _Given, indices: Array) -> list[Array]:
    """The values that all samples have tell which side a single sample on a break continues."""
    values = [given.pairs.values[index] for index in indices]
    if not (fewest := min(map(len, values))):
        return [sites for sites, _ in stretches_of(domain)]
    rows = np.array([x[given.order.indices(x)[:fewest]] for x in values])
    task = values_task(domain, rows, given.pairs.rounding, given.scales)
    return [stretch.sites for stretch in between_breaks(task.samples, task.options)]


def _jumps(domain: Domain, choice: Choice | None) -> list[Gap]:
    """Return the jumps of a line that leave two samples on either side."""
    if choice is None or domain.nodes.shape[1] > 1:
        return []
    s, samples = domain.positions[:, 0], choice.findings.samples
    pairs = choice.jumps[np.isin(choice.jumps[:, 0], domain.edges[:-1])]
    room = np.diff(np.r_[0, pairs[:, 1], len(s)])
    pairs = pairs[np.minimum(room[:-1], room[1:]) >= 2]
    steps = samples.steps(*pairs.T) * samples.point_size
    return [Gap(0, *row) for row in np.column_stack([s[pairs], steps]).tolist()]


def _largest_error(fits: list[StretchFit]) -> float:
    choices = (fit.choice for fit in fits)
    return max(x.validation.peak * x.fit.samples.point_size if x else np.inf for x in choices)


def _between_corners(
    domain: Domain, given: _Given, indices: Array, whole: StretchFit
) -> tuple[list[StretchFit], list[float], list[Gap]]:
    """Return the better of one fit, and one for each side of the corners that lie on nodes."""
    corners = np.unique(domain.positions[whole.findings.corners, 0])
    is_harmful = whole.choice and whole.choice.validation.peak > HARMLESS_CORNER
    if domain.nodes.shape[1] == 1 and len(corners) and is_harmful:
        apart = _fit_stretches(replace(domain, breaks=tuple(corners.tolist())), given, indices)
        if GAIN_AT_CORNERS * _largest_error(apart[0]) < _largest_error([whole]):
            return apart
    return [whole], [-np.inf], []


def _fit_stretches(
    domain: Domain, given: _Given, indices: Array
) -> tuple[list[StretchFit], list[float], list[Gap]]:
    """Return the fits between the breaks and the jumps, where each starts, and the jumps."""
    jumps: list[Gap] = []
    if not domain.breaks:
        whole = _fit_stretch(domain, given, indices)
        if not (jumps := _jumps(domain, whole.choice)):
            return _between_corners(domain, given, indices, whole)
        domain = replace(domain, breaks=tuple((x.low + x.high) / 2 for x in jumps))

    fits, starts = list[StretchFit](), list[float]()
    all_sites = _sites_between_breaks(domain, given, indices)
    for sites, (_, ends) in zip(all_sites, stretches_of(domain), strict=True):
        own = replace(read_domain(domain.positions[sites]), rounding=domain.rounding)
        wishes = _with_its_end(given, fits[0].operator) if fits else given
        found, inner_starts, inner_jumps = _fit_stretches(
            own, wishes, indices[domain.sources[sites]]
        )
        if wishes.wishes != given.wishes:  # The user has named no end that could be doubted.
            found = [_without_doubt(x) for x in found]
        fits += found
        starts += [ends[0], *inner_starts[1:]]
        jumps += inner_jumps
    return fits, starts, sorted(jumps)


def _without_doubt(fit: StretchFit) -> StretchFit:
    return fit._replace(
        operator=fit.operator._replace(end=fit.operator.end._replace(alternatives=[]))
    )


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
    breaks: object = None,
    coverage: Coverage | None = None,
) -> SpectrumFit:
    """Return the fit for the arguments of `ModeInterpolator`."""
    domain = read_domain(nodes, period, cure="Keep one of the samples.", breaks=breaks)
    domain = replace(domain, coverage=coverage)
    check_parameters(domain)
    scales = read_scales(scale, domain.box, domain.periods, free=True)
    pairs = read_eigenpairs(len(domain.nodes), values, modes)
    wishes = read_wishes(pairs, count, which, sigma)
    _check_closed(domain, pairs.values)
    metric = InnerProduct.read(inner_product, len(pairs.modes[0]))
    order = shared_order([x for x in pairs.values if len(x)], pairs.rounding, wishes.sigma)

    given = _Given(pairs, wishes, metric, scales, order)
    fits, starts, jumps = _fit_stretches(domain, given, np.arange(len(domain.nodes)))
    if len(fits) == 1 and not (domain.breaks or jumps):
        return SpectrumFit(fits[0].spectrum, fits)
    parts = [fit.spectrum for fit in fits]
    return SpectrumFit(JoinedSpectrum(domain, parts, np.array(starts[1:]), tuple(jumps)), fits)
