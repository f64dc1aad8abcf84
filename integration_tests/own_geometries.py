"""Objects of the hosts' classes with a geometry of their own. Released pickles name this module."""

import numpy as np
from geomstats.geometry.euclidean import Euclidean, EuclideanMetric
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.geometry.spd_matrices import SPDLogEuclideanMetric, SPDMatrices
from pymanopt import manifolds

from integration_tests.host_cases import PYMANOPT, Case, definite, free, kendall, turn


def wrapped(angles, period=2 * np.pi):
    return (angles + period / 2) % period - period / 2


class Torus(manifolds.Euclidean):
    period = 2 * np.pi

    def exp(self, point, tangent):
        return wrapped(point + tangent, self.period)

    def log(self, point, other):
        return wrapped(other - point, self.period)

    def dist(self, point, other):
        return np.linalg.norm(self.log(point, other))

    retraction = exp


class Globe(manifolds.Sphere):
    """The sphere of radius 2."""

    def exp(self, point, tangent):
        angle = np.linalg.norm(tangent) / 2
        return np.cos(angle) * point + np.sinc(angle / np.pi) * tangent

    def log(self, point, other):
        return self.projection(point, other) / np.sinc(self.dist(point, other) / 2 / np.pi)

    def dist(self, point, other):
        return 4 * np.arctan2(np.linalg.norm(point - other), np.linalg.norm(point + other))

    def projection(self, point, vector):
        return vector - (point @ vector) / 4 * point

    retraction = exp


class WeightedElliptope(manifolds.Elliptope):
    """Its first row counts 1000 times. Like its base class, it has no `log`."""

    def norm(self, point, tangent):
        return np.linalg.norm(np.r_[1000 * tangent[:1], tangent[1:]])


class ElliptopeWithLog(manifolds.Elliptope):
    """Each row moves on a great circle, whatever the others do."""

    def exp(self, point, tangent):
        return manifolds.Oblique(self._k, self._n).exp(point.T, tangent.T).T

    def log(self, point, other):
        return manifolds.Oblique(self._k, self._n).log(point.T, other.T).T


def scaled(space, factor):
    """Equip a geomstats space with its metric times a factor, which squared distances grow by."""
    space.equip_with_metric(ScalarProductMetric(space, factor))
    return space


def with_metric(space, metric, **settings):
    space.equip_with_metric(metric, **settings)
    return space


OWN = {
    "torus": Case(Torus(2), lambda t: wrapped(np.array([5 * t, np.sin(2 * t) + 2.5]))),
    "globe": Case(Globe(3), lambda t: 2 * turn(t, 3)[0]),
    "metric_matrix": Case(
        with_metric(Euclidean(2), EuclideanMetric, metric_matrix=np.diag([1, 1e8])),
        lambda t: np.array([np.sin(t), 1e-4 * np.sin(12 * t)]),
    ),
    "log_euclidean": Case(
        with_metric(SPDMatrices(3), SPDLogEuclideanMetric), lambda t: definite(t, 3)
    ),
    "scaled_plane": Case(scaled(Euclidean(3), 1e4), lambda t: free(t, 3)),
    "scaled_shapes": kendall(2)._replace(manifold=scaled(kendall(2).manifold, 1e4)),
    "weighted_elliptope": PYMANOPT["Elliptope"]._replace(manifold=WeightedElliptope(7, 3)),
    "elliptope_with_log": PYMANOPT["Elliptope"]._replace(manifold=ElliptopeWithLog(7, 3)),
}
