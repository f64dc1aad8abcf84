"""Compare MV and normal coordinates on a curve of projectors in a geomstats space."""

import numpy as np
from geomstats.geometry.grassmannian import Grassmannian

import grass_mv

space = Grassmannian(30, 3)
terms = np.random.default_rng(0).random((3, 30, 3))


def projector(t):
    basis = np.linalg.qr(terms[0] + np.sin(3 * t) * terms[1] + np.exp(t) * terms[2])[0]
    return basis @ basis.T


nodes = (1 - np.cos(np.linspace(0, np.pi, 14))) / 2
report = grass_mv.compare(
    nodes,
    [projector(t) for t in nodes],
    truth=projector,
    manifold=space,
    coordinates=["mv-householder", "normal"],
    polynomials=["v+a"],
    stencils=["all", 2],
)
print(report)
print(f"Best: {report.best.coordinates}, with an error of {report.best.max_error:.1e}")
report.plot().savefig("geomstats_compare.png")
