"""Timing, memory and the peer, for all benchmarks."""

import tracemalloc
from time import perf_counter, sleep
from typing import NamedTuple

import numpy as np
from pymanopt.manifolds import ComplexGrassmann, Grassmann
from scipy.interpolate import BarycentricInterpolator


class Result(NamedTuple):
    """A ratio, and the bound that it should be at least (≥) or at most (≤)."""

    case: str
    quantity: str
    ratio: float
    sense: str = ""
    target: float = np.nan
    detail: str = ""

    @property
    def missed(self):
        return self.ratio < self.target if self.sense == "≥" else self.ratio > self.target

    def __str__(self):
        target = f"{self.sense} {self.target:g}" + " missed" * self.missed if self.sense else ""
        return f"{self.case:36} {self.quantity:34} {self.ratio:8.2f}  {target:12} {self.detail}"


def best_times(*jobs, rounds=4, seconds=0.6):
    """Return each job's shortest time. Jobs take turns, so that a slow spell hits them all."""
    best = [np.inf] * len(jobs)
    for _ in range(rounds):
        for place, job in enumerate(jobs):
            sleep(0.15)  # NumPy and SciPy each have BLAS threads, which spin on after a call.
            deadline = perf_counter() + seconds
            while (start := perf_counter()) < deadline:
                job()
                best[place] = min(best[place], perf_counter() - start)
    return best


def speedup(case, quantity, ours, theirs, target=None, **timing):
    """Return how many times as fast `ours` is."""
    mine, other = best_times(ours, theirs, **timing)
    bound = ("≥", target) if target else ("", np.nan)
    return Result(
        case, quantity, other / mine, *bound, f"{1e3 * mine:.3g} against {1e3 * other:.3g} ms"
    )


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
