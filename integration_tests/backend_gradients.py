"""Check our geomstats maps against finite differences, under the backend in GEOMSTATS_BACKEND."""

import geomstats.backend as gs
import numpy as np
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.learning.frechet_mean import FrechetMean

from grass_mv.geomstats import MVChart, MVGrassmannian, MVSubspaces
from tests.support import orthonormal, projector, random_matrix

metric, stock = MVGrassmannian(5, 2).metric, Grassmannian(5, 2).metric
base, point = (gs.array(projector(np.eye(5, 2) + 0.3 * x)) for x in random_matrix(0, 2, 5, 2))
chart, vector = MVChart(base), stock.log(point, base)
start, direction = random_matrix(1, 2, 3, 2) / 3
MAPS = {
    "inverse": chart.inverse,
    "chart": lambda x: MVChart(point)(chart.inverse(x)),
    "tangent": lambda x: MVChart(point).tangent(chart.inverse_tangent(x * x, x), chart.inverse(x)),
    "lifting": lambda x: metric.lifting(chart.inverse(x), chart.inverse(x * x)),
    "retraction": lambda x: metric.retraction(chart.inverse_tangent(x * x, x), chart.inverse(x)),
    "exp": lambda x: metric.exp(chart.inverse_tangent(x, 0 * x), base),
}
space = MVSubspaces(5, 2)
first, second = (gs.array(orthonormal(np.eye(5, 2) + 0.3 * x)) for x in random_matrix(0, 2, 5, 2))
on_bases, maps = MVChart(first), space.metric
MAPS |= {
    "basis": on_bases.inverse,
    "chart of bases": lambda x: MVChart(second)(on_bases.inverse(x)),
    "tangent of bases": lambda x: MVChart(second).tangent(
        on_bases.inverse_tangent(x * x, x), on_bases.inverse(x)
    ),
    "lifting of bases": lambda x: maps.lifting(on_bases.inverse(x), on_bases.inverse(x * x)),
    "retraction of bases": lambda x: maps.retraction(
        on_bases.inverse_tangent(x * x, x), on_bases.inverse(x)
    ),
    "exp of bases": lambda x: maps.exp(on_bases.inverse_tangent(x, 0 * x), first),
    "exp at zero": lambda x: maps.exp(on_bases.inverse_tangent(x - gs.array(start), 0 * x), first),
    "log of bases": lambda x: maps.log(on_bases.inverse(x), on_bases.inverse(x * x)),
    "dist of bases": lambda x: maps.dist(on_bases.inverse(x), second),
    "transport": lambda x: maps.parallel_transport(
        maps.log(second, first), first, end_point=on_bases.inverse(x)
    ),
}

cloud = maps.exp(space.random_tangent_vec(first, 6) / 10, first)
assert gs.all(space.belongs(cloud)) and space.belongs(space.random_point())
assert maps.dist(FrechetMean(space).fit(cloud).estimate_, first) < 1
assert maps.dist(maps.geodesic(first, second)(1.0)[0], second) < 1e-10
assert gs.allclose(metric.log(point, base), vector) and gs.allclose(
    metric.dist(point, base), stock.dist(point, base)
)
assert gs.allclose(metric.retraction(metric.lifting(point, base), base), point)
for name, function in MAPS.items():

    def cost(x, function=function):
        return gs.sum(gs.sin(function(x) + 1))

    gradient = np.asarray(gs.autodiff.value_and_grad(cost, point_ndims=2)(gs.array(start))[1])
    ahead, behind = (float(cost(gs.array(start + step * direction))) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(
        np.vdot(gradient, direction), (ahead - behind) / 2e-6, rtol=1e-6, err_msg=name
    )
print(f"{len(MAPS)} gradients agree under {gs.__name__}")
