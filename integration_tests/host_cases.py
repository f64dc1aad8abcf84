"""A smooth family of points on each manifold of both hosts, in changing representatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.full_rank_correlation_matrices import FullRankCorrelationMatrices
from geomstats.geometry.hermitian import Hermitian
from geomstats.geometry.hpd_matrices import HPDMatrices
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.matrices import Matrices
from geomstats.geometry.minkowski import Minkowski
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.pre_shape import PreShapeSpace
from geomstats.geometry.rank_k_psd_matrices import PSDMatrices
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_euclidean import SpecialEuclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.geometry.stiefel import Stiefel
from geomstats.geometry.symmetric_matrices import SymmetricMatrices
from pymanopt import manifolds
from scipy.linalg import expm

from tests.support import adjoint, projector, random_matrix


class Case(NamedTuple):
    manifold: Any
    point: Callable
    """Maps a time to a point."""
    invariant: Callable = np.asarray
    """Maps a point to an array that is the same for all its representatives."""
    scramble: Callable = lambda point, seed: point
    """Maps a point to another representative."""


def free(t, *shape, complex_=False):
    first, second, third = random_matrix(7, 3, *shape, complex_=complex_)
    return first + 0.5 * np.sin(2 * t) * second + 0.3 * t * t * third


def unit(x, axis=None):
    return x / np.linalg.norm(x, axis=axis, keepdims=axis is not None)


def polar(x):
    left, _, right = np.linalg.svd(x, full_matrices=False)
    return left @ right


def turn(t, n, complex_=False):
    x = free(t, n, n, complex_=complex_)
    return expm((x - adjoint(x)) / 2)


def definite(t, n, complex_=False):
    x = free(t, n, n, complex_=complex_)
    return expm((x + adjoint(x)) / 4)


def gram(y):
    return y @ adjoint(y)


def rotated(y, seed):
    return y @ turn(3.0 * seed, y.shape[-1], np.iscomplexobj(y))


def low_rank(t):
    left, values, right = np.linalg.svd(free(t, 20, 2) @ free(-t, 2, 7), full_matrices=False)
    return left[:, :2], values[:2], right[:2]


def flipped(point, seed):
    signs = np.sign(random_matrix(seed, 2))
    return point[0] * signs, point[1], signs[:, None] * point[2]


def full_matrix(point):
    return point[0] * point[1] @ point[2]


def landmarks(t, d):
    x = free(t, 6, d)
    return unit(x - x.mean(axis=0))


def kendall(d):
    space = PreShapeSpace(6, d)
    space.equip_with_group_action("rotations")
    space.equip_with_quotient()

    def invariant(x):
        return np.r_[gram(x).ravel(), np.linalg.det(x[:d])]

    return Case(space.quotient, lambda t: landmarks(t, d), invariant, rotated)


def pose(t, origin=0.0):
    return np.block([[turn(t, 3), origin + free(t, 3, 1)], [np.zeros(3), 1]])


def product(*cases):
    return Case(
        manifolds.Product([case.manifold for case in cases]),
        lambda t: [case.point(t) for case in cases],
        lambda point: np.concatenate(
            [x.invariant(y).ravel() for x, y in zip(cases, point, strict=True)]
        ),
        lambda point, seed: [x.scramble(y, seed) for x, y in zip(cases, point, strict=True)],
    )


def correlation(t):
    roots = np.sqrt(np.diag(definite(t, 3)))
    return definite(t, 3) / np.outer(roots, roots)


PLANE = np.eye(4, 2)
PYMANOPT = {
    "Euclidean": Case(manifolds.Euclidean(3, 2), lambda t: free(t, 3, 2)),
    "ComplexEuclidean": Case(manifolds.ComplexEuclidean(3), lambda t: free(t, 3, complex_=True)),
    "Symmetric": Case(manifolds.Symmetric(3), lambda t: free(t, 3, 3) + free(t, 3, 3).T),
    "SkewSymmetric": Case(manifolds.SkewSymmetric(3), lambda t: free(t, 3, 3) - free(t, 3, 3).T),
    "Positive": Case(manifolds.Positive(2, 3, k=2), lambda t: np.exp(free(t, 2, 2, 3))),
    "Sphere": Case(manifolds.Sphere(3, 2), lambda t: unit(free(t, 3, 2))),
    "SphereSubspaceIntersection": Case(
        manifolds.SphereSubspaceIntersection(PLANE), lambda t: np.r_[turn(t, 2)[0], 0, 0]
    ),
    "SphereSubspaceComplementIntersection": Case(
        manifolds.SphereSubspaceComplementIntersection(PLANE), lambda t: np.r_[0, 0, turn(t, 2)[0]]
    ),
    "Oblique": Case(manifolds.Oblique(4, 2), lambda t: unit(free(t, 4, 2), 0)),
    "ComplexCircle": Case(manifolds.ComplexCircle(3), lambda t: np.exp(1j * free(t, 3))),
    "Stiefel": Case(
        manifolds.Stiefel(8, 2, k=2), lambda t: np.array(np.hsplit(turn(t, 8)[:, :4], 2))
    ),
    "SpecialOrthogonalGroup": Case(manifolds.SpecialOrthogonalGroup(3), lambda t: turn(t, 3)),
    "UnitaryGroup": Case(manifolds.UnitaryGroup(2), lambda t: turn(t, 2, True)),
    "SymmetricPositiveDefinite": Case(
        manifolds.SymmetricPositiveDefinite(3), lambda t: definite(t, 3)
    ),
    "HermitianPositiveDefinite": Case(
        manifolds.HermitianPositiveDefinite(2), lambda t: definite(t, 2, True)
    ),
    "SpecialHermitianPositiveDefinite": Case(
        manifolds.SpecialHermitianPositiveDefinite(2),
        lambda t: definite(t, 2, True) / np.sqrt(np.linalg.det(definite(t, 2, True)).real),
    ),
    "PoincareBall": Case(manifolds.PoincareBall(3), lambda t: np.tanh(free(t, 3) / 2) / 2),
    "PSDFixedRank": Case(manifolds.PSDFixedRank(30, 2), lambda t: free(t, 30, 2), gram, rotated),
    "PSDFixedRankComplex": Case(
        manifolds.PSDFixedRankComplex(6, 2), lambda t: free(t, 6, 2, complex_=True), gram, rotated
    ),
    "Elliptope": Case(
        manifolds.Elliptope(7, 3), lambda t: unit(2 + free(t, 7, 3), 1), gram, rotated
    ),
    "FixedRankEmbedded": Case(
        manifolds.FixedRankEmbedded(20, 7, 2), low_rank, full_matrix, flipped
    ),
    "Grassmann": Case(
        manifolds.Grassmann(20, 2), lambda t: polar(free(t, 20, 2)), projector, rotated
    ),
    "ComplexGrassmann": Case(
        manifolds.ComplexGrassmann(6, 2),
        lambda t: polar(free(t, 6, 2, complex_=True)),
        projector,
        rotated,
    ),
}
PYMANOPT["Product"] = product(
    *(PYMANOPT[x] for x in ("Sphere", "SymmetricPositiveDefinite", "ComplexCircle"))
)
PRODUCTS = {
    "of Grassmannians": product(PYMANOPT["Grassmann"], PYMANOPT["ComplexGrassmann"]),
    "of one shape": product(PYMANOPT["Sphere"], PYMANOPT["Euclidean"]),
    "with a tuple": product(PYMANOPT["FixedRankEmbedded"], PYMANOPT["Euclidean"]),
}
GEOMSTATS = {
    "Euclidean": Case(Euclidean(3), lambda t: free(t, 3)),
    "Hermitian": Case(Hermitian(3), lambda t: free(t, 3, complex_=True)),
    "Minkowski": Case(Minkowski(3), lambda t: free(t, 3)),
    "Matrices": Case(Matrices(3, 2), lambda t: free(t, 3, 2)),
    "SymmetricMatrices": Case(SymmetricMatrices(3), PYMANOPT["Symmetric"].point),
    "Hypersphere": Case(Hypersphere(2), lambda t: turn(t, 3)[0]),
    "Stiefel": Case(Stiefel(4, 2), lambda t: turn(t, 4)[:, :2]),
    "SpecialOrthogonal": Case(SpecialOrthogonal(3), lambda t: turn(t, 3)),
    "SpecialOrthogonal, as angles": Case(
        SpecialOrthogonal(2, "vector"),
        lambda t: np.array([2 + 2 * t + np.sin(t)]),
        lambda angle: np.exp(1j * angle),
        lambda angle, seed: angle + 2 * np.pi * (seed % 3 - 1),
    ),
    "SpecialEuclidean": Case(SpecialEuclidean(3), pose),
    "SPDMatrices": Case(SPDMatrices(3), lambda t: definite(t, 3)),
    "HPDMatrices": Case(HPDMatrices(2), lambda t: definite(t, 2, True)),
    "FullRankCorrelationMatrices": Case(FullRankCorrelationMatrices(3), correlation),
    "PSDMatrices": Case(PSDMatrices(5, 2), lambda t: gram(free(t, 5, 2))),
    "Hyperboloid": Case(
        Hyperboloid(2), lambda t: np.r_[np.hypot(1, np.linalg.norm(free(t, 2))), free(t, 2)]
    ),
    "PoincareBall": Case(PoincareBall(3), PYMANOPT["PoincareBall"].point),
    "PreShapeSpace": Case(PreShapeSpace(6, 2), lambda t: landmarks(t, 2)),
    "PreShapeSpace, Kendall's in the plane": kendall(2),
    "PreShapeSpace, Kendall's in space": kendall(3),
}
CASES = {
    f"{host} {name}": case
    for host, cases in (("pymanopt", PYMANOPT), ("product", PRODUCTS), ("geomstats", GEOMSTATS))
    for name, case in cases.items()
}
