"""A small curve of each kind that can be saved, with the closed form that it approximates.

The files in `saved/v1` hold the curves of `KINDS`. They must never be written again.
"""

import numpy as np

from tests.support import grid, orthonormal, projector
from tests.user_backends import Sphere

ROWS, COLUMNS = np.ogrid[1:25, 1:3]
MASS = np.diag(np.linspace(1, 2, 24))


def basis(s, n=24):
    x, y = (s[0], s[1]) if np.ndim(s) else (s, 0.5)
    return (np.cos(ROWS * COLUMNS) + 0.3 * np.sin(ROWS**2 / COLUMNS + x + y * COLUMNS / 2))[:n]


def slope(s, axis=0):
    step = 1e-30j * (np.eye(2)[axis] if np.ndim(s) else 1)
    return basis(s + step).imag * 1e30


def twisted(s):
    return basis(s) * np.exp(1j * ROWS)


LINE, PLANE = np.linspace(0, 1, 6), grid(np.linspace(0, 1, 4), np.linspace(0, 1, 3))
SCATTERED = np.r_[(np.arange(1, 13)[:, None] * [0.7549, 0.5698]) % 1, grid([0, 1], [0, 1])]
CROWDED = np.array([0, 0.2, 0.2 + 1e-11, 0.4, 0.6, 0.6 + 1e-11, 0.8, 1])


def gradient(s):
    return [slope(s, 0), slope(s, 1)]


# name: (nodes, point, velocity, options)
KINDS = {
    "lagrange": (LINE, basis, None, {}),
    "hermite": (LINE[::-1], basis, slope, {"polynomial": "cv+a-surrogate", "extrapolate": True}),
    "least_squares": (LINE, basis, None, {"degree": 4, "polynomial": "monomial"}),
    "pieces_normal": (LINE, twisted, None, {"stencil": 4, "coordinates": "normal"}),
    "pieces_maxvol": (LINE, basis, slope, {"stencil": 2, "coordinates": "maxvol"}),
    "pieces_skipping": (CROWDED, basis, None, {}),
    "mass": (LINE, basis, None, {"inner_product": MASS}),
    "projectors": (LINE, lambda s: projector(basis(s, 5)), None, {}),
    "grid": (PLANE, basis, gradient, {}),
    "radial": (SCATTERED, basis, None, {}),
    "least_norm": (SCATTERED, basis, gradient, {}),
    "manifold": (LINE, lambda s: orthonormal(basis(s, 3))[:, 0], None, {"manifold": Sphere()}),
}


SWEEPS = np.unique(np.r_[grid(LINE, [0.4]), grid([0.4], LINE)], axis=0)
# Version 1 had none of these.
ALL_KINDS = KINDS | {
    "smoothest": (SCATTERED, twisted, None, {"coordinates": "smoothest"}),
    "log": (LINE + 0.1, basis, slope, {"scale": "log"}),
    "period": (LINE, lambda s: basis(2 * np.pi * s), None, {"period": 1}),
    "smooth": (np.repeat(LINE, 2), basis, None, {"smooth": True}),
    "sweeps": (SWEEPS, basis, None, {}),
    "shared samples": (np.linspace(0, 1, 20), basis, None, {"stencil": 6}),
    "densities": (LINE, lambda s: 2 * projector(basis(s, 5)), None, {}),
}


def arguments(kind):
    nodes, point, velocity, options = ALL_KINDS[kind]
    return (nodes, [point(s) for s in nodes], velocity and [velocity(s) for s in nodes]), options


def queries(kind):
    return (
        np.array([0.13, 0.5, 0.91])
        if ALL_KINDS[kind][0].ndim == 1
        else np.array([[0.2, 0.7], [0.9, 0.4]])
    )


def assert_same(kind, found, promised, atol):
    """Compare results at `queries(kind)` with those that the release computed on one processor.

    In "pieces_skipping", the stencils of the first two queries hold nodes that are 1e-11 apart.
    They magnify rounding so much that the release itself differs by 6e-7 between processors. The
    last query is in the piece that skips such a node.
    """
    for place, pair in enumerate(zip(found, promised, strict=True)):
        has_twins = kind.startswith("pieces_skipping") and place < 2
        np.testing.assert_allclose(*pair, atol=1e-5 if has_twins else atol)
