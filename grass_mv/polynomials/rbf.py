"""Radial basis functions from SciPy, for scattered values."""

import numpy as np
from scipy.interpolate import RBFInterpolator

from grass_mv.arrays import Array
from grass_mv.polynomials.protocol import undetermined

LOWEST_DEGREES = {"linear": 0, "thin_plate_spline": 1, "cubic": 1, "quintic": 2}
"""The kernels that need no shape parameter, and the polynomial tail that each requires."""
STEP = 2.0**-11


class RadialBasis:
    """The cardinal functions of `RBFInterpolator`, with a polynomial tail of `degree`."""

    def __init__(self, nodes: Array, degree: int, hermite: bool, *, kernel: str) -> None:
        self._nodes = nodes
        try:
            self._cardinal = RBFInterpolator(
                nodes, np.eye(len(nodes)), kernel=kernel, degree=degree
            )
        except np.linalg.LinAlgError as error:
            raise undetermined(degree) from error

    @property
    def condition(self) -> float:
        """That of the cardinal basis, since SciPy does not expose its kernel matrix."""
        return float(np.linalg.cond(self._cardinal(self._nodes)))

    def values(self, queries: Array) -> Array:
        weights = self._cardinal(queries)
        # The kernel matrix is ill-conditioned, but at a node the answer is known exactly.
        nearest = weights.argmax(axis=1)
        exact = np.flatnonzero((self._nodes[nearest] == queries).all(axis=1))
        weights[exact] = 0
        weights[exact, nearest[exact]] = 1
        return weights

    def slopes(self, queries: Array) -> Array:
        """Central differences of order four: SciPy offers no derivative."""
        q, d = queries.shape
        steps = STEP * np.multiply.outer([-2, -1, 1, 2], np.eye(d))
        table = self._cardinal((queries[:, None, None] + steps).reshape(-1, d))
        rule = np.array([1, -8, 8, -1]) / (12 * STEP)
        return np.einsum("t,qtdk->qdk", rule, table.reshape(q, 4, d, -1))
