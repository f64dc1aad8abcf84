"""Find where two values meet and leave the real axis, although they are real in every sample.

The squared gap of two values is smooth where they meet. It is zero where they cross, stays positive
where they veer, and is negative where they have become a conjugate pair. So it is minimised, from
each node at which the samples' own gap is less than at the neighbours.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from grass_mv.arrays import Array
from grass_mv.eigenpairs import TIED
from grass_mv.neighbours import neighbour_pairs
from grass_mv.spectra.spectrum import Spectrum

MOST_MEETINGS = 50
"""At most this many gaps are minimised, the narrowest first."""
SOLVES_PER_MEETING = 8
"""The squared gap is nearly a parabola, whose minimum takes fewer solves than this."""
SURELY_COMPLEX = 3.0
"""An imaginary part must be this many errors. At a crossing, an error alone can make one."""


class Flutter(NamedTuple):
    """A place (d,) in the unit box, and one of the two conjugate values there."""

    x: Array
    value: complex


class _Meeting(NamedTuple):
    """Two values that may meet near a node."""

    node: int
    lower: int
    """The index of the lower one among the sorted values."""
    reach: float
    """The farthest neighbour of the node is this far away."""


def _meetings(spectrum: Spectrum, count: int) -> list[_Meeting]:
    """Return the local minima of the gaps between the first `count` values of the samples."""
    solver, nodes, pairs = spectrum.solver, spectrum.nodes, neighbour_pairs(spectrum.nodes)
    gaps = np.full((len(nodes), count - 1), np.inf)
    for row, x, values in zip(gaps, nodes, spectrum.samples, strict=True):
        own = np.diff(np.sort(solver.power(values[solver.end.indices(values, x)[:count]])))
        row[: len(own)] = own
    own, other = np.vstack([pairs, pairs[:, ::-1]]).T
    least_beside, reaches = np.full(gaps.shape, np.inf), np.zeros(len(nodes))
    np.minimum.at(least_beside, own, gaps[other])
    np.maximum.at(reaches, own, np.linalg.norm(nodes[own] - nodes[other], axis=1))
    minima = np.argwhere((gaps <= least_beside) & (gaps > TIED) & np.isfinite(gaps))
    narrowest = minima[np.argsort(gaps[tuple(minima.T)], kind="stable")[:MOST_MEETINGS]]
    return [_Meeting(node, lower, reaches[node]) for node, lower in narrowest]


def _flutter_near(spectrum: Spectrum, meeting: _Meeting, count: int) -> Flutter | None:
    """Return the wanted value with the largest imaginary part, if any has one beyond doubt."""
    solver, operator = spectrum.solver, spectrum.solver.operator
    start, count = spectrum.nodes[meeting.node], min(count, len(spectrum.samples[meeting.node]))
    seen: list[Flutter] = []

    def squared_gap(step: Array) -> tuple[float, Array]:
        x = start + meeting.reach * step
        posterior = operator.posterior(operator.equation.known(x))
        pairs = solver.solve(posterior, x, count)
        doubts = SURELY_COMPLEX * spectrum.factor * pairs.deviations + TIED
        for value, doubt in zip(pairs.scaled[: spectrum.count], doubts, strict=False):
            if abs(value.imag) > doubt:
                seen.append(Flutter(x, solver.power.continued(value)))

        lower, upper = np.argsort(pairs.scaled[:count])[meeting.lower : meeting.lower + 2]
        rates, gap = solver.rates(posterior, x, pairs), pairs.scaled[upper] - pairs.scaled[lower]
        gradient = 2 * gap * (rates[:, upper] - rates[:, lower]) * meeting.reach
        return (gap**2).real, gradient.real.copy()  # Older SciPy refuses a strided array.

    room = np.where(operator.kernel.periods, np.inf, [start, 1 - start]) / meeting.reach
    bounds = np.clip(room, 0, 1).T * [-1, 1]
    options = {"maxfun": SOLVES_PER_MEETING, "maxls": SOLVES_PER_MEETING, "ftol": 0, "gtol": 0}
    minimize(squared_gap, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return max(seen, key=lambda flutter: abs(flutter.value.imag), default=None)


def hidden_flutter(spectrum: Spectrum) -> list[Flutter]:
    """Return the places between real samples at which values are complex, the worst first."""
    if spectrum.solver.is_symmetric or not spectrum.solver.has_real_values:
        return []
    count = spectrum.count + 1  # The last value may meet the next.
    found = (_flutter_near(spectrum, meeting, count) for meeting in _meetings(spectrum, count))
    return sorted(filter(None, found), key=lambda flutter: -abs(flutter.value.imag))
