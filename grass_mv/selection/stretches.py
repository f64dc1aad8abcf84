"""Fit each side of a jump or a break by itself, where one method would carry its error everywhere.

Each stretch holds in its *cell*. That reaches to a break that the user has named or, in a box, to
the middle of a jump. On a line, the two samples at a jump are joined by their geodesic.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from grass_mv.arrays import TINY, Array
from grass_mv.curves.estimate import Gap
from grass_mv.curves.piece import Piece
from grass_mv.inputs.nodes import stretches_of
from grass_mv.inputs.options import Options
from grass_mv.methods.model import Model
from grass_mv.methods.weighted_sums.candidates import WeightedSums
from grass_mv.methods.weighted_sums.fit import Piecewise
from grass_mv.neighbours import nearest
from grass_mv.samples.samples import Samples
from grass_mv.samples.task import Task
from grass_mv.selection.candidates import candidates_for
from grass_mv.selection.folds import folds_of
from grass_mv.selection.jumps import SUDDEN, cut_along, typical_step
from grass_mv.selection.screening import Findings
from grass_mv.selection.selector import Selection, select
from grass_mv.selection.validation import Validation

RESOLVED = 0.03
"""A sudden step is no jump if the winner's estimate there is below this share of the step."""
CONTINUES = 10.0
"""A sample on a break continues a stretch that predicts it within this many estimates."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Joined(Piecewise):
    """The pieces of several stretches."""

    parts: list[Piece]
    gaps: tuple[Gap, ...]
    """In a box, no sample tells where in these ranges a jump lies."""

    def pieces(self) -> list[Piece]:
        return self.parts


class Stretch(NamedTuple):
    """Some sites that are fitted together."""

    sites: Array
    cell: Array
    """The corners (2, d) between which it holds, on the domain's scales."""


def unresolved_jumps(findings: Findings, whole: Validation) -> Array:
    """Return the sudden steps, less those that the winner follows, as through a resonance."""
    samples, domain, pairs = findings.samples, findings.samples.domain, findings.sudden_steps
    if not len(pairs):
        return pairs
    middles = domain.from_sites(domain.sites[pairs].mean(axis=1))
    middles = domain.wrapped(middles)
    probes, middles = (domain.unit_places(x) for x in (whole.probes, middles))
    errors = whole.errors[nearest(probes, middles, 1)[:, 0]]
    is_unresolved = ~(errors <= RESOLVED * samples.steps(*pairs.T))
    return pairs[is_unresolved if len(domain.varying) == 1 else [is_unresolved.any()] * len(pairs)]


def _side(samples: Samples, stretch: Stretch) -> Samples | None:
    """Return the samples of a stretch, or None if they span no part of the box."""
    domain, is_cut = samples.domain, np.zeros(samples.domain.box.shape, bool)
    is_cut[:, domain.varying] = np.isfinite(stretch.cell)
    # Up to a break, a stretch also needs its copies beyond the period.
    hull = domain.positions[stretch.sites[[0, -1]]] if domain.breaks else domain.hull(stretch.sites)
    box = np.where(is_cut, hull, domain.box)
    if (box[0] >= box[1])[domain.varying].any():
        return None
    periods = np.where(is_cut.any(axis=0), 0, domain.periods)
    own = replace(domain.of_sites(stretch.sites, box), periods=periods, breaks=())
    return samples.subset(stretch.sites, own)


def _selected(samples: Samples, options: Options, stretch: Stretch) -> Selection | None:
    """Return the best method for one stretch, or None if it spans no part of the box.

    With too few samples for a refit, its estimate is the usual step between two of them.
    """
    if (side := _side(samples, stretch)) is None:
        return None
    options = options.for_sites(stretch.sites)
    folds = folds_of(Findings(side), options)
    if samples.domain.breaks:  # The fit extrapolates to a break that lies beyond its samples.
        breaks = np.array(samples.domain.breaks)[:, None] + [0, samples.domain.periods[0]]
        ends = np.unique(breaks)[:, None]
        is_own = np.isin(samples.domain.to_sites(ends), stretch.cell)
        beyond = ends[is_own & ((ends < side.domain.box[0]) | (ends > side.domain.box[1]))]
        folds = replace(folds, probes=np.r_[folds.probes, beyond[:, None]])
    task = Task(side.domain, options, None, side, None)
    fit, found = select([*candidates_for(task)], folds)
    if np.isnan(found.errors).all():
        step = typical_step(side)
        errors = np.full(len(found.errors), step)
        found = found._replace(errors=errors, changes=np.array([step]), peak=step)
    return Selection(fit, found)


def _standardised_residual(
    samples: Samples, options: Options, stretch: Stretch, site: int
) -> float:
    """Return the residual of a stretch's end sample, in estimates of the fit to the others."""
    others, place = stretch.sites[stretch.sites != site], samples.domain.positions[[site]]
    if len(others) < 2 or not (found := _selected(samples, options, Stretch(others, stretch.cell))):
        return 0.0
    residual = samples.distance(samples.points[[site]], cast(Model, found.fit).predict(place))[0]
    estimate = found.validation.errors[nearest(found.validation.probes, place, 1)].item()
    return float(residual / (estimate + CONTINUES * samples.rounding + TINY))


def between_breaks(samples: Samples, options: Options) -> list[Stretch]:
    """Return the stretches. A single sample at a jump goes only to the side that it continues."""
    domain = samples.domain
    with np.errstate(all="ignore"):
        found = [
            Stretch(sites, np.where(np.isinf(ends), ends, domain.scales[0](ends))[:, None])
            for sites, ends in stretches_of(domain)
        ]
    seams = list(pairwise(range(len(found))))
    if domain.periods[0] and domain.box[0, 0] in domain.breaks:
        seams.append((len(found) - 1, 0))
    for left, right in seams:
        last, first = found[left].sites[-1], found[right].sites[0]
        if domain.sources[last] != domain.sources[first]:
            continue
        residuals = [
            _standardised_residual(samples, options, found[index], site)
            for index, site in ((left, last), (right, first))
        ]
        if max(residuals) > max(CONTINUES, SUDDEN * min(residuals)):
            index, site = (left, last) if residuals[0] > residuals[1] else (right, first)
            found[index] = found[index]._replace(sites=np.setdiff1d(found[index].sites, site))
    return found


def _on_line(samples: Samples, jumps: Array, whole: Stretch) -> list[Stretch]:
    jumps = jumps[np.isin(jumps, whole.sites).all(axis=1)]
    cuts = np.r_[whole.cell[0], samples.domain.sites[jumps, 0].mean(axis=1), whole.cell[1]]
    runs = np.split(whole.sites, np.searchsorted(whole.sites, jumps[:, 1]))
    return [Stretch(run, cuts[i : i + 2, None]) for i, run in enumerate(runs)]


def _in_box(samples: Samples, jumps: Array, whole: Stretch) -> Iterator[Stretch | Gap]:
    """Cut a stretch along the plane that most jumps cross, and each side again."""
    sites, side = samples.domain.sites, _side(samples, whole)
    jumps = jumps[np.isin(jumps, whole.sites).all(axis=1)]
    cut = side and cut_along(side, np.searchsorted(whole.sites, jumps))
    if not cut:
        yield whole
        return
    plane = (cut.low + cut.high) / 2
    is_across = (sites[jumps, cut.axis] > plane).sum(axis=1) == 1
    if samples.domain.site_box[0, cut.axis] < plane < samples.domain.site_box[1, cut.axis]:
        yield Gap(*cut, samples.steps(*jumps[is_across].T).max())
    for is_upper in False, True:
        cell = whole.cell.copy()
        cell[int(not is_upper), cut.axis] = plane
        mine = whole.sites[(sites[whole.sites, cut.axis] > plane) == is_upper]
        yield from _in_box(samples, jumps, Stretch(mine, cell))


def _tiled(samples: Samples, pieces: list[Piece], wholes: list[Stretch]) -> Array:
    """Return the cells of sorted pieces on a line. The first of a stretch starts at a break."""
    firsts = [piece.first for piece in pieces]
    starts = samples.domain.sites[firsts, 0]
    for whole in wholes:
        starts[np.searchsorted(firsts, whole.sites[0])] = whole.cell[0, 0]
    return np.column_stack([np.r_[-np.inf, starts[1:]], np.r_[starts[1:], np.inf]])[..., None]


def _joined(
    samples: Samples,
    options: Options,
    wholes: list[Stretch],
    sides: list[tuple[Stretch, Selection]],
    jumps: Array,
    gaps: tuple[Gap, ...] = (),
) -> Selection:
    domain, pieces = samples.domain, list[Piece]()
    for index, (stretch, side) in enumerate(sides):
        own = cast(Piecewise, side.fit).pieces()
        pieces += [x.among(stretch.sites, len(domain.sites), f"side {index} of ") for x in own]
    cells: Array | None = np.array([stretch.cell for stretch, _ in sides])
    if len(domain.varying) == 1:
        within = jumps if domain.breaks else jumps[np.isin(jumps[:, 0], domain.edges[:-1])]
        bridges = [WeightedSums(samples, options).bridge(*pair) for pair in within.tolist()]
        pieces = sorted(pieces + bridges, key=lambda piece: piece.first)
        cells = _tiled(samples, pieces, wholes) if domain.breaks else None

    found = [side.validation for _, side in sides]
    names = set(Validation._fields) - {"peak"}
    joined = {name: np.concatenate([getattr(x, name) for x in found]) for name in names}
    peak = max(samples.steps(*jumps.T).max(initial=0) / 2, *(x.peak for x in found))
    fit = Joined(samples=samples, parts=pieces, cells=cells, gaps=gaps)
    return Selection(fit, Validation(peak=peak, **joined))


def _sides(
    samples: Samples, options: Options, stretches: list[Stretch]
) -> list[tuple[Stretch, Selection]]:
    return [(x, side) for x in stretches if (side := _selected(samples, options, x))]


def select_each_side(samples: Samples, options: Options, jumps: Array) -> Selection | None:
    """Return the best method for each stretch between some jumps, if they part the domain."""
    m, d = samples.domain.sites.shape
    whole = Stretch(np.arange(m), np.array([[-np.inf] * d, [np.inf] * d]))
    found = [*(_on_line if d == 1 else _in_box)(samples, jumps, whole)]
    stretches = [x for x in found if isinstance(x, Stretch)]
    if len(stretches) == 1 or not (sides := _sides(samples, options, stretches)):
        return None
    gaps = tuple(x for x in found if isinstance(x, Gap))
    return _joined(samples, options, [whole], sides, jumps, gaps)


def select_between_breaks(
    samples: Samples, options: Options, wholes: list[Stretch]
) -> tuple[Selection, Array]:
    """Return the best method for each of some stretches, and the jumps within them."""
    sides, jumps = [], [np.zeros((0, 2), int)]
    for whole, found in _sides(samples, options, wholes):
        own = whole.sites[unresolved_jumps(Findings(found.fit.samples), found.validation)]
        if len(own) and options.stencil is None and options.polynomial != "rbf":
            sides += _sides(samples, options, _on_line(samples, own, whole))
            jumps.append(own)
        else:
            sides.append((whole, found))
    within = np.concatenate(jumps)
    return _joined(samples, options, wholes, sides, within), within
