"""Checks that share no code with the library: Householder QR, and the textbook formulas."""

import warnings
from contextlib import contextmanager

import numpy as np

from grass_mv import AccuracyWarning


def adjoint(matrix):
    return np.conj(np.swapaxes(matrix, -1, -2))


def orthonormal(basis):
    return np.linalg.qr(basis)[0]


def projector(basis):
    basis = orthonormal(basis)
    return basis @ adjoint(basis)


def random_matrix(seed, *shape, complex_=False):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return real + 1j * imaginary if complex_ else real


def errors(a, b):
    a, b = orthonormal(a), orthonormal(b)
    return np.sqrt(2 / a.shape[-1]) * np.linalg.norm(b - a @ (adjoint(a) @ b), axis=(-2, -1))


def largest_error(curve, problem, count=200):
    queries = np.linspace(curve.nodes[0], curve.nodes[-1], count)
    return errors(curve(queries), np.array([problem(s) for s in queries])).max()


def orthogonality(bases, mass=None):
    weighted = bases if mass is None else np.array([mass @ basis for basis in bases])
    return np.linalg.norm(adjoint(bases) @ weighted - np.eye(bases.shape[-1]), axis=(-2, -1)).max()


def horizontal_lift(basis, point, velocity):
    """Return the velocity of span(point), as a tangent at its orthonormal basis `basis`."""
    moved = velocity @ np.linalg.inv(adjoint(basis) @ point)
    return moved - basis @ (adjoint(basis) @ moved)


def velocity_error(curve, problem, queries):
    expected = horizontal_lift(curve(queries), *problem.sample(queries))
    return np.linalg.norm(curve.velocity(queries) - expected, axis=(-2, -1)).max()


def largest_gap_at_nodes(curve, step=1e-11):
    """Return the largest jump of the basis itself, across the interior nodes."""
    inner = curve.nodes[1:-1]
    near, far = (curve(inner + h) - curve(inner - h) for h in (step, 100 * step))
    # A jump enters both alike, and the slope cancels. How fast a basis turns within its span
    # depends on the chart, which rounding may choose.
    return np.abs(near - (far - near) / 99).max()


@contextmanager
def unwarned():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        yield


class Surface:
    """A smooth family of subspaces over two parameters."""

    def __init__(self, n=60, p=3, complex_=False):
        self.terms = random_matrix(5, 4, n, p, complex_=complex_) * np.c_[[2, 1, 1, 0.5]][..., None]

    def __call__(self, s):
        x, y = s
        return np.tensordot([1, np.sin(2 * x), np.cos(x + y), np.exp(x * y)], self.terms, 1)

    def velocity(self, s):
        x, y = s
        both = -np.sin(x + y)
        rates = [[0, 2 * np.cos(2 * x), both, y * np.exp(x * y)], [0, 0, both, x * np.exp(x * y)]]
        return np.tensordot(rates, self.terms, 1)

    def sample(self, nodes):
        return np.array([self(s) for s in nodes]), np.array([self.velocity(s) for s in nodes])


def grid(*lines):
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))


def distances(found, expected):
    """Return the Frobenius distance of each pair of arrays."""
    return np.linalg.norm(np.reshape(found - np.asarray(expected), (len(expected), -1)), axis=1)


def relative_errors(found, expected):
    return distances(found, expected) / distances(0, expected)
