"""Fit each side of a jump by itself, where one method would carry the jump's error everywhere.

On a line, the two samples at a jump are joined by their geodesic. In a box, each side holds in its
*cell*, which reaches to the middle of the gap between the sides.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from grass_mv.arrays import Array
from grass_mv.curves.estimate import Gap
from grass_mv.curves.piece import Piece
from grass_mv.inputs.options import Options
from grass_mv.methods.weighted_sums import Piecewise
from grass_mv.samples.samples import Samples
from grass_mv.selection.candidates import WeightedSums
from grass_mv.selection.folds import folds_of
from grass_mv.selection.jumps import cut_along, typical_step
from grass_mv.selection.screening import Findings
from grass_mv.selection.selector import Selection, select
from grass_mv.selection.validation import Validation


@dataclass(frozen=True, eq=False, kw_only=True)
class Joined(Piecewise):
    """The pieces of several stretches."""

    parts: list[Piece]
    gaps: tuple[Gap, ...]
    """In a box, no sample tells where in these ranges a jump lies."""

    def pieces(self) -> list[Piece]:
        return self.parts


class _Stretch(NamedTuple):
    sites: Array
    cell: Array
    """The corners (2, d) between which it holds."""


def _side(samples: Samples, stretch: _Stretch) -> Samples | None:
    """Return the samples of a stretch, or None if they span no part of the box."""
    domain, box = samples.domain, samples.domain.box.copy()
    is_cut = np.zeros(box.shape, bool)
    is_cut[:, domain.varying] = np.isfinite(stretch.cell)
    box = np.where(is_cut, domain.hull(stretch.sites), box)
    if (box[0] == box[1])[domain.varying].any():
        return None
    periods = np.where(is_cut.any(axis=0), 0, domain.periods)
    return samples.subset(
        stretch.sites, replace(domain.of_sites(stretch.sites, box), periods=periods)
    )


def _on_line(samples: Samples, jumps: Array) -> list[_Stretch]:
    nodes = samples.domain.sites[:, 0]
    cuts = np.r_[-np.inf, nodes[jumps].mean(axis=1), np.inf]
    runs = np.split(np.arange(len(nodes)), jumps[:, 1])
    return [_Stretch(run, cuts[i : i + 2, None]) for i, run in enumerate(runs)]


def _in_box(samples: Samples, jumps: Array, whole: _Stretch) -> Iterator[_Stretch | Gap]:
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
        yield from _in_box(samples, jumps, _Stretch(mine, cell))


def _selected(side: Samples, options: Options) -> Selection:
    """A side with too few samples to test is not expected to be off by more than one step."""
    name, fit, found = select(list(WeightedSums(side, options)), folds_of(Findings(side), options))
    if np.isnan(found.errors).all():
        step = typical_step(side)
        errors = np.full(len(found.errors), step)
        found = found._replace(errors=errors, changes=np.array([step]), peak=step)
    return Selection(name, fit, found)


def select_each_side(samples: Samples, options: Options, jumps: Array) -> Selection | None:
    """Return the best weighted sum for each stretch between some jumps, if they part the domain."""
    domain, (m, d) = samples.domain, samples.domain.sites.shape
    everything = _Stretch(np.arange(m), np.array([[-np.inf] * d, [np.inf] * d]))
    found = [*_on_line(samples, jumps)] if d == 1 else list(_in_box(samples, jumps, everything))
    stretches = [x for x in found if isinstance(x, _Stretch)]
    if len(stretches) == 1:
        return None

    pieces, cells, sides = [], [], []
    for index, stretch in enumerate(stretches):
        if side := _side(samples, stretch):
            _, fit, validation = _selected(side, options)
            sides.append(validation)
            own = cast(Piecewise, fit).pieces()
            pieces += [piece.among(stretch.sites, m, f"side {index} of ") for piece in own]
            cells.append(stretch.cell)
    if not sides:
        return None
    if d == 1:
        within = jumps[np.isin(jumps[:, 0], domain.edges[:-1])].tolist()
        bridges = [WeightedSums(samples, options).bridge(*pair) for pair in within]
        pieces = sorted(pieces + bridges, key=lambda piece: piece.first)

    gaps = tuple(x for x in found if isinstance(x, Gap))
    fit = Joined(samples=samples, parts=pieces, cells=np.array(cells) if d > 1 else None, gaps=gaps)
    names = set(Validation._fields) - {"peak"}
    joined = {name: np.concatenate([getattr(side, name) for side in sides]) for name in names}
    peak = max(samples.steps(*jumps.T).max() / 2, *(side.peak for side in sides))
    return Selection("each side by itself", fit, Validation(peak=peak, **joined))
