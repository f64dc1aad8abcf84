"""Every reason to distrust a curve. A warning gives the causes and their cures, then where."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.estimate import Estimate
from grass_mv.geometry.manifolds import Euclidean
from grass_mv.inputs.options import Options
from grass_mv.methods.weighted_sums.fit import Piecewise
from grass_mv.neighbours import neighbour_pairs
from grass_mv.reporting import symptoms
from grass_mv.reporting.diagnostics import WARNING_LEVEL, list_of
from grass_mv.reporting.regions import MOST_REGIONS, in_words, regions_of
from grass_mv.samples.arrays import ArraySamples
from grass_mv.samples.samples import Samples
from grass_mv.samples.task import Task
from grass_mv.selection.choice import Choice
from grass_mv.selection.screening import Findings

FAR_APART = np.pi / 4
"""Beyond this angle between neighbours, a fit that cannot be checked is likely to be poor."""
NEAR_POLE = 1.3
"""From this angle to its reference on, a chart is too distorted for a polynomial."""
OVERSHADOWED = 10
"""An error that the samples cannot show is named once it is this many times the one they show."""
NOISE_EVERYWHERE = 0.01
"""Noise is no cause if the median estimate is below this share of the largest."""
MOSTLY_NOISE = 3.0
"""A smoothing fit is held back by noise if its median estimate is below this many times that."""
LOCALISED = 30.0
"""A feature is local if its error is this many times the median."""
FAINT_SCATTER = 0.05
"""Samples without a trend that scatter by less than this share of their size look noisy."""


class Concern(NamedTuple):
    """One cause of error, what to tell the user, and the corners of the regions that it spoils."""

    cause: str
    text: str
    regions: tuple[Array, ...] = ()
    error: float = np.nan
    """The error may reach this size in those regions."""
    samples: tuple[int, ...] = ()
    """The user's indices of the samples that it blames."""


class _Case(NamedTuple):
    """What the causes are looked for in."""

    samples: Samples
    choice: Choice
    estimate: Estimate
    """The choice's, with errors that are relative to the results."""
    options: Options
    arrays: ArraySamples | None
    """The samples, if they are the user's own arrays."""

    @property
    def sweep(self) -> ArraySamples | None:
        """The same, if they lie along one parameter."""
        return self.arrays if len(self.samples.domain.varying) == 1 else None

    def in_units(self, error: float) -> float:
        """Return a relative error as the user measures it."""
        return min(error * self.samples.point_size, self.samples.ceiling)


def _unchecked(case: _Case) -> Iterator[Concern]:
    samples = case.samples
    step = samples.angles(*neighbour_pairs(samples.domain.unit_sites).T)[:, 0].max()
    if case.options.smooth:
        yield Concern("few", "These samples are too few to tell noise from change. Add samples.")
    elif step > FAR_APART:
        yield Concern(
            "few",
            f"These samples are too few for an error estimate, and up to "
            f"{case.in_units(step):.2g} apart, "
            "so the result may be far off. Add samples between them.",
        )


def _wrong_velocities(case: _Case) -> Iterator[Concern]:
    if symptoms.velocities_disagree(case.samples, case.estimate.errors, case.options):
        yield Concern(
            "velocities",
            "The velocities disagree with the points. Check their sign and units, and that they "
            "are the derivatives of the samples as given, not of those before a QR. Or leave them "
            "out. If they are right, the samples have a kink or a thin layer.",
        )


def _wrong_period(case: _Case) -> Concern | None:
    domain = case.samples.domain
    several = len(domain.periods) > 1
    cure = "Check its units" + (", and give None for a parameter without one" if several else "")
    for axis in np.flatnonzero(domain.periods):
        period = f"period {domain.periods[axis]:g}" + f" of parameter {axis}" * several
        if (share := symptoms.covered_share(domain, axis)) < 1:
            text = f"The nodes span only {share:.1%} of the {period}. {cure}, or sample the rest."
            return Concern("period", text)
        if symptoms.fails_to_close(case.samples, axis):
            return Concern("period", f"The samples do not repeat with the {period}. {cure}.")
    return None


def _outliers(case: _Case, sites: list[int]) -> Concern:
    """A wrong sample looks like a right one at a sharp feature, so both are named."""
    domain = case.samples.domain
    names = list(dict.fromkeys(map(domain.name, sites)))
    verb = "disagrees with its" if len(names) == 1 else "each disagree with their"
    feature = "a narrow resonance, " * bool(case.sweep) + "a kink or a bound"
    is_at_corner = np.isin(domain.unit_sites[sites], (0, 1)).all(axis=1).any()
    if is_at_corner and not domain.periods.any():
        feature = "a root, a threshold or a boundary layer at that end"
    return Concern(
        "outlier",
        f"{list_of(names, MOST_REGIONS)} {verb} neighbours. If it is right, it is at {feature}: "
        "add samples. If it is garbage or from another solution branch, recompute it or drop it.",
        samples=tuple(dict.fromkeys(domain.sources[sites].tolist())),
    )


def _jumps(case: _Case, pairs: Array) -> Concern:
    samples = case.samples
    groups = list(pairs) if len(samples.domain.varying) == 1 else [pairs.ravel()]
    # The copy of a jump beyond a period has no width within the box.
    hulls = (samples.domain.hull(sites) for sites in groups)
    regions = tuple(corners for corners in hulls if np.ptp(corners, axis=0).any())
    cause = (
        "The samples jump, as when two singular values cross at the truncation rank. Keep more or "
        "fewer modes, so that the rank falls in a gap."
        if samples.are_subspaces
        else "The samples jump, and no result near the jump can be trusted."
    )
    text = f"{cause} If the change is only steep, add samples there."
    text += " If you know where it is, name that in breaks." * (len(samples.domain.varying) == 1)
    return Concern("jump", text, regions, case.in_units(samples.steps(*pairs.T).max()))


def _turn_too_far(fit: Piecewise) -> bool:
    samples, (first, *others), m = fit.samples, fit.pieces(), len(fit.samples.members)
    if others or not (samples.has_angles and first.frame.has_edge):
        return False
    return samples.angles(np.full(m, first.frame.reference), np.arange(m)).max() > NEAR_POLE


def _named_method(case: _Case) -> Concern | None:
    fit, options = case.choice.fit, case.options
    if options.degree is not None:
        return Concern(
            "method",
            f"degree={options.degree} is too low, or its chart does not suit. Raise it, "
            'or leave the method on "auto".',
        )
    if options.reference is not None:
        return Concern("method", "One chart does not suit. Leave out reference, or add samples.")
    given = {
        "coordinates": options.coordinates,
        "polynomial": options.polynomial,
        "stencil": options.stencil,
    }
    named = " and ".join(name for name, value in given.items() if value is not None)
    if not named:
        return None
    cause = "The method that was named may not suit these samples."
    if isinstance(fit, Piecewise) and _turn_too_far(fit):
        cause = "The samples turn too far for one chart."
    return Concern("method", f'{cause} Leave {named} on "auto", or add samples.')


def _void(case: _Case, above: Array) -> Concern | None:
    near_nodes = float(np.nanmedian(case.choice.validation.residuals))
    in_hole = case.choice.findings.in_hole(case.estimate.probes)
    if not (in_hole.all() or (near_nodes <= WARNING_LEVEL and in_hole[above].any())):
        return None
    return Concern(
        "void",
        f"The nodes do not fill their box. Near them the error is about "
        f"{case.in_units(near_nodes):.0e}: query only there, and check error_estimate.",
    )


def _noise(case: _Case) -> Concern | None:
    _, choice, estimate, options, _ = case
    typical = np.median(estimate.errors)
    if options.smooth and typical < MOSTLY_NOISE * choice.noise:
        return Concern(
            "noise",
            f"The samples have noise of about {case.in_units(choice.noise):.0e}, and are too few "
            "to average it out. Add samples, or make them more accurate.",
        )
    is_everywhere = typical > NOISE_EVERYWHERE * min(estimate.errors.max(), 1)
    interpolates = not options.smooth and options.degree is None
    return NOISY if interpolates and is_everywhere and choice.findings.is_noisy else None


ADD_SAMPLES = "Add samples there, or let ManifoldInterpolator.from_function place them."
TOO_COARSE = Concern("coarse", f"The samples are too far apart in places. {ADD_SAMPLES}")
RESONANCE = Concern(
    "coarse", f"The samples are too far apart for a resonance or another peak. {ADD_SAMPLES}"
)
AT_AN_END = Concern(
    "coarse",
    "The samples change abruptly towards an end, as at a root, a threshold or a boundary layer. "
    + ADD_SAMPLES,
)
AT_A_KINK = Concern(
    "coarse", f"The samples change abruptly, as at a kink or a narrow peak. {ADD_SAMPLES}"
)
# No test of the samples tells noise from a kink or a wiggle in every interval.
NOISY = Concern(
    "noise",
    "The samples look noisy, or have many kinks or wiggles. If they are noisy, use smooth=True, or "
    "the curve follows the noise. If they are exact, add more.",
)


def _without_trend(case: _Case) -> Concern | None:
    """Tell why neighbouring arrays differ as much as any two."""
    if case.arrays is None or case.options.smooth or case.options.degree is not None:
        return None
    scatter = symptoms.scatter_about_constant(case.arrays, case.samples.domain)
    if scatter < FAINT_SCATTER:
        return Concern(
            "noise",
            f"The samples look noisy: they are constant but for noise of about {scatter:.0e} of "
            "their size. If that does no harm, ignore this. Otherwise use smooth=True.",
        )
    if scatter < np.inf and case.sweep and np.iscomplexobj(case.sweep.points):
        text = "The samples are too far apart for their resonances or delays."
        return Concern("coarse", f"{text} {ADD_SAMPLES}")
    return None


def _resonance(case: _Case, interval: int) -> Concern | None:
    if case.sweep is None:
        return None
    domain, is_named = case.samples.domain, case.options.names_a_method
    ends = domain.positions[domain.edges[max(interval - 1, 0) : interval + 3], domain.varying[0]]
    roots = case.choice.fit.roots(ends[0], ends[-1])
    if roots is None and is_named:
        return None
    # A rational function that is forced on a kink has narrow poles too.
    if roots is not None and not is_named:
        return RESONANCE if (np.abs(roots.imag) < np.diff(ends).max()).any() else None
    around = interval + np.arange(-1, 2)
    return RESONANCE if symptoms.are_peaks(case.sweep, domain, around).any() else None


def corners_in_words(findings: Findings, places: Array | None = None) -> str:
    """Name some places, by default the screening's corners, that the user has not named."""
    domain = findings.samples.domain
    places = domain.positions[findings.corners, domain.varying[0]] if places is None else places
    names = [f"{s:g}" for s in places if s not in domain.breaks]
    return (
        f"The samples have a kink or a narrow peak near s = {list_of(names, MOST_REGIONS)}. If a "
        "path has a corner there, name its place in breaks. Otherwise add samples."
    ) * bool(names)


def _corners(case: _Case) -> Concern | None:
    text = corners_in_words(case.choice.findings)
    return Concern("kink", text) if text else None


def _rough_spot(case: _Case, interval: int) -> Concern | None:
    domain, errors = case.samples.domain, case.estimate.errors
    if len(domain.varying) > 1 or errors[interval] < LOCALISED * np.median(errors):
        return None
    is_end = interval in (0, len(domain.edges) - 2) and not domain.periods.any()
    return AT_AN_END if is_end else AT_A_KINK


def _lasting_jumps(case: _Case) -> Array:
    """Return the jumps, less the flanks of a sweep's peaks."""
    domain, jumps = case.samples.domain, case.choice.jumps
    if case.sweep is None:
        return jumps
    intervals = np.searchsorted(domain.edges, jumps[:, 0])
    return jumps[~symptoms.are_peaks(case.sweep, domain, intervals)]


def _large_errors(case: _Case, is_explained: bool) -> Iterator[Concern]:
    """Yield the causes of what the estimate shows, from the most specific to the most general."""
    domain, estimate, jumps = case.samples.domain, case.estimate, _lasting_jumps(case)
    above = estimate.errors > WARNING_LEVEL
    has_jump = len(jumps) and case.samples.steps(*jumps.T).max() > WARNING_LEVEL
    if not (above.any() or has_jump):
        return

    # The errors are relative to the peaks of arrays, but the user is told how large they get.
    in_units = case.choice.estimate.errors * case.samples.point_size

    def spoiling(concern: Concern, probes: Array) -> Concern:
        regions = tuple(regions_of(domain, estimate, probes))
        return concern._replace(
            regions=regions, error=min(in_units[probes].max(initial=0), case.samples.ceiling)
        )

    if period := _wrong_period(case):
        yield spoiling(period, above)
        return
    outliers = case.choice.outliers
    jumps = jumps[~np.isin(jumps, outliers).any(axis=1)]
    if outliers:
        yield spoiling(_outliers(case, outliers), above)
    if len(jumps):
        yield _jumps(case, jumps)
        # A jump spoils only its own interval or gap, unless one formula runs across it in a box.
        if len(domain.varying) == 1:
            above &= ~np.isin(domain.edges[:-1], jumps[:, 0])
        elif not isinstance(fit := case.choice.fit, Piecewise) or fit.cells is None:
            return
    if outliers or not above.any():
        return

    worst = int(np.where(above, estimate.errors, 0).argmax())
    if is_explained:
        yield spoiling(Concern("error", ""), above)
    else:
        cause = (
            _void(case, above)
            or _without_trend(case)
            or _noise(case)
            or _resonance(case, worst)
            or _named_method(case)
            or _corners(case)
            or _rough_spot(case, worst)
        )
        yield spoiling(cause or TOO_COARSE, above)


def _hidden_errors(case: _Case) -> Iterator[Concern]:
    """Yield what the layout of the nodes keeps the estimate from showing."""
    samples, estimate = case.samples, case.estimate
    shown = estimate.errors.max()
    if estimate.interactions is not None:
        hidden = estimate.interactions(samples.domain.to_unit_box(estimate.probes)).max()
        if hidden > max(min(OVERSHADOWED * shown, WARNING_LEVEL), symptoms.VISIBLE):
            yield Concern(
                "sweep",
                "The nodes vary one parameter at a time, so they cannot show interactions. Add "
                f"samples that vary several. Away from those lines the error may reach "
                f"{case.in_units(hidden):.1e}.",
            )
    gaps = [gap for gap in case.choice.findings.switch_gaps if gap.size > WARNING_LEVEL]
    if gaps:
        axes = list_of([str(samples.domain.varying[gap.axis]) for gap in gaps], MOST_REGIONS)
        subject = f"Parameter {axes} takes" if len(gaps) == 1 else f"Parameters {axes} take"
        yield Concern(
            "switch",
            f"{subject} only two values. Query only those, or sample a third: between them the "
            f"error may reach {case.in_units(max(gap.size for gap in gaps)):.1e}.",
        )


def _rounding(case: _Case) -> Iterator[Concern]:
    if (floor := case.samples.floor) > WARNING_LEVEL:
        yield Concern(
            "rounding",
            "The points are so near to singular that rounding moves them by "
            f"{case.in_units(floor):.0e}. Regularise them, or use a flatter metric.",
        )


def concerns(choice: Choice, task: Task) -> list[Concern]:
    """Return why a curve should not be trusted; nothing if it can be."""
    estimate = replace(choice.estimate, errors=choice.relative)
    arrays = task.arrays if isinstance(task.host, Euclidean) else None
    case = _Case(choice.fit.samples, choice, estimate, task.options, arrays)
    if np.isnan(estimate.errors).all():
        return list(_unchecked(case))
    velocities = list(_wrong_velocities(case))
    known = [*velocities, *_rounding(case)]
    return [*known, *_large_errors(case, bool(known)), *_hidden_errors(case)]


def causes_in_words(found: list[Concern]) -> str:
    """Join the causes and their cures."""
    return " ".join(concern.text for concern in found if concern.text)


def warning_text(found: list[Concern]) -> str:
    """Join concerns into the one warning that a fit gives."""
    placed = sorted((x for x in found if x.regions), key=lambda concern: -concern.error)
    if not placed:
        return causes_in_words(found)
    # Each cause names its own worst region before any names a second.
    regions = [x.regions[0] for x in placed] + [y for x in placed for y in x.regions[1:]]
    distinct = list({corners.tobytes(): corners for corners in regions}.values())
    where = f"The error may reach {placed[0].error:.1e} in {in_words(distinct)}."
    return f"{causes_in_words(found)} {where}"
