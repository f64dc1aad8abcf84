"""Find the values that do not belong to their columns.

The roughness ‖R⁻¹Yᴴ‖² of an operator is quadratic in the values. A sample's values are wrong if
others in their place make the operator far smoother.
"""

from dataclasses import replace

import numpy as np

from grass_mv.arrays import Array
from grass_mv.geometry.jets import adjoint, squared_norm
from grass_mv.methods.equation.search import FIRST_LENGTH
from grass_mv.spectra.operators import Operators

MISMATCH_NUGGET = 1e-9
"""With this nugget, G⁻¹ keeps enough digits for least squares."""
FAR_SMOOTHER = 20.0
"""Freeing one sample must make the roughness this many times less. In sound ones, it is spread."""
MOST_SUSPECTS = 0.2
"""At most this share of the samples is freed, as the others must still fix the operator."""
SUSPECTS_AT_MOST = 8
"""Nor are more than this many."""
FAR_OFF = 0.1
"""A column is named if its value moves by this share of the largest move in its sample."""
NOTICEABLE = 1e-2
"""That largest move must be at least this share of the range."""


def _freed(operator: Operators, units: Array, samples: list[int]) -> tuple[Array, Array, float]:
    """Return the columns of some samples, the best changes of their values, and the roughness."""
    own = np.flatnonzero(np.isin(operator.owners, samples))
    left, right = units[:, own], operator.columns[own]
    normal = (adjoint(left) @ left) * (right @ adjoint(right)).conj()
    pulls = ((adjoint(left) @ operator.whitened) * right.conj()).sum(axis=1)
    changes = np.linalg.lstsq(normal, pulls, rcond=None)[0]
    return own, changes, float(squared_norm(operator.whitened - (left * changes) @ right))


def mismatched(operator: Operators) -> dict[int, list[int]]:
    """Return the samples whose values do not fit, each with the columns at fault."""
    # Wrong values have made the lengths short, and short lengths hide them.
    kernel = operator.kernel._replace(lengths=np.maximum(operator.kernel.lengths, FIRST_LENGTH / 2))
    operator = replace(operator, kernel=kernel, nugget=MISMATCH_NUGGET)
    m, dtype = len(operator.nodes), operator.columns.dtype
    units = operator.equation.triangle.solve(np.eye(len(operator.owners), dtype=dtype))
    roughness, found = float(squared_norm(operator.whitened)), {}
    freed: list[int] = []
    alone = np.argsort([_freed(operator, units, [sample])[2] for sample in range(m)]).tolist()
    suspects = alone[: 3 * SUSPECTS_AT_MOST]
    for _ in range(min(int(MOST_SUSPECTS * m), SUSPECTS_AT_MOST)):
        trials = {x: _freed(operator, units, [*freed, x]) for x in suspects if x not in freed}
        freed.append(min(trials, key=lambda sample: trials[sample][2]))
        own, changes, left = trials[freed[-1]]
        if FAR_SMOOTHER * left < roughness:
            moves = {x: np.abs(changes[operator.owners[own] == x]) for x in sorted(freed)}
            largest = max(np.abs(changes).max() * FAR_OFF**2, NOTICEABLE)
            found = {
                sample: np.flatnonzero(move > FAR_OFF * move.max()).tolist()
                for sample, move in moves.items()
                if move.max() > largest
            }
        roughness = left
    return found
