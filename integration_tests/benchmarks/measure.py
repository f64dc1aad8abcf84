"""Timing, memory and the peer, for all benchmarks."""

import tracemalloc
from itertools import pairwise
from time import perf_counter
from typing import NamedTuple

import numpy as np
from pymanopt.manifolds import ComplexGrassmann, Grassmann
from scipy.interpolate import BarycentricInterpolator, RBFInterpolator


class Result(NamedTuple):
    """A measured ratio."""

    case: str
    quantity: str
    ratio: float
    detail: str = ""

    def __str__(self):
        return f"{self.case:38} {self.quantity:36} {self.ratio:8.2f}  {self.detail}"


def best_times(*jobs, rounds=5, seconds=1.5):
    """Return each job's shortest time.

    The jobs take turns call by call, with no pause. So a slow spell hits them all, and each starts
    as in a program's loop: while the BLAS threads of the work before it still spin.
    """
    best, deadline, done = [np.inf] * len(jobs), perf_counter() + seconds, 0
    while done < rounds or perf_counter() < deadline:
        for place, job in enumerate(jobs):
            start = perf_counter()
            job()
            best[place] = min(best[place], perf_counter() - start)
        done += 1
    return best


def speedup(case, quantity, ours, theirs, **timing):
    """Return how many times as fast `ours` is."""
    mine, other = best_times(ours, theirs, **timing)
    return Result(case, quantity, other / mine, f"{1e3 * mine:.3g} against {1e3 * other:.3g} ms")


def traced(job):
    """Return the result of `job`, and the bytes that it keeps and that it peaks at."""
    tracemalloc.start()
    try:
        return job(), *tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()


class Peer:
    """What a user writes today: pymanopt's log and exp around SciPy's barycentric interpolation."""

    def __init__(self, nodes, bases):
        kind = ComplexGrassmann if np.iscomplexobj(bases) else Grassmann
        self.manifold, self.centre = kind(*bases.shape[1:]), bases[(len(bases) - 1) // 2]
        logs = np.array([self.manifold.log(self.centre, basis) for basis in bases])
        self.polynomial = BarycentricInterpolator(nodes, logs)

    def __call__(self, s):
        if np.ndim(s) == 0:
            return self.manifold.exp(self.centre, self.polynomial(s))
        return np.array([self.manifold.exp(self.centre, x) for x in self.polynomial(s)])


class Geodesics:
    """The other thing that a user writes: pymanopt's geodesic between each two neighbours."""

    def __init__(self, nodes, bases):
        self.manifold, self.nodes, self.bases = Grassmann(*bases.shape[1:]), nodes, bases
        self.logs = [self.manifold.log(*pair) for pair in pairwise(bases)]

    def __call__(self, s):
        if np.ndim(s):
            return np.array([self(x) for x in s])
        i = np.searchsorted(self.nodes[1:-1], s)
        share = (s - self.nodes[i]) / (self.nodes[i + 1] - self.nodes[i])
        return self.manifold.exp(self.bases[i], share * self.logs[i])


class ScatteredPeer(Peer):
    """The same log and exp around SciPy's radial basis functions."""

    def __init__(self, nodes, bases):
        self.manifold, middle = Grassmann(*bases.shape[1:]), nodes.mean(axis=0)
        self.centre = bases[np.linalg.norm(nodes - middle, axis=1).argmin()]
        logs = np.array([self.manifold.log(self.centre, basis) for basis in bases])
        self.polynomial = RBFInterpolator(nodes, logs)

    def __call__(self, s):
        return super().__call__(np.atleast_2d(s))
