"""A user's own chart, basis, manifold and overlap. Released pickles name this module."""

import numpy as np
from numpy.polynomial import legendre


class Graph:
    """A chart without derivatives."""

    def to_coordinates(self, point, reference):
        return point @ np.linalg.inv(reference.conj().T @ point)

    def to_point(self, coordinates, reference):
        return np.linalg.qr(coordinates)[0]


class Legendre:
    """A basis for one parameter, and values only."""

    def __init__(self, nodes, degree, hermite):
        matrix = legendre.legvander(nodes[:, 0], degree)
        self.condition, self.cardinal = np.linalg.cond(matrix), np.linalg.pinv(matrix)

    def values(self, queries):
        return legendre.legval(queries[:, 0], self.cardinal).T

    def slopes(self, queries):
        return legendre.legval(queries[:, 0], legendre.legder(self.cardinal)).T[:, None]


class Sphere:
    """A manifold in pymanopt's convention."""

    dim = 2

    def exp(self, point, tangent):
        angle = np.linalg.norm(tangent)
        return np.cos(angle) * point + np.sinc(angle / np.pi) * tangent

    def log(self, point, other):
        across = other - (point @ other) * point
        return across / np.sinc(np.arctan2(np.linalg.norm(across), point @ other) / np.pi)


def overlap(s):
    """An inner product on five rows that changes with the parameter."""
    return np.eye(5) + 0.2 * np.cos(s) * (np.eye(5, k=1) + np.eye(5, k=-1))
