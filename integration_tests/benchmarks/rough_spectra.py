"""Spectra as people have them, beside SciPy's interpolation of the sorted values."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import eigh

from grass_mv import ModeInterpolator

CASES = 180
KINDS = [
    "few",
    "noisy",
    "corner",
    "lowest subtracted",
    "jump",
    "skipped mode",
    "smooth",
    "wrapped",
    "several legs",
]


class Case(NamedTuple):
    name: str
    nodes: np.ndarray
    values: np.ndarray
    modes: np.ndarray
    queries: np.ndarray
    truth: np.ndarray
    corners: np.ndarray | None = None


def band_path(random):
    """Return the bands of a drawn lattice along straight legs, with nodes at the corners."""
    n, legs, steps = (int(random.integers(*x)) for x in [(3, 9), (2, 5), (6, 16)])
    hops = random.uniform(0.2, 0.5) * (random.standard_normal((2, n, n, 2)) @ [1, 1j])
    turns = random.uniform(0, 0.5, (2, legs + 1))
    ends = np.r_[0, np.cumsum(np.linalg.norm(np.diff(turns), axis=0))]

    def solve(s):
        wave_vector = np.array([np.interp(s, ends, x) for x in turns])
        half = np.tensordot(np.exp(2j * np.pi * wave_vector), hops, 1)
        return eigh(np.diag(np.arange(n) * 1.0) + half + half.conj().T)

    nodes = np.interp(np.arange(legs * steps + 1) / steps, range(legs + 1), ends)
    queries = np.linspace(0.004, 0.996, 80) * ends[-1]
    values, modes = map(np.array, zip(*map(solve, nodes), strict=True))
    truth = np.array([solve(s)[0] for s in queries])
    name = f"{legs} legs, {len(nodes)} samples of {n}"
    return Case(name, nodes, values, modes, queries, truth, ends[1:-1])


def draw(seed, index):
    """Return the lowest eigenpairs of a drawn matrix function, with one kind of roughness."""
    random, kind = np.random.default_rng([seed, index]), KINDS[index % len(KINDS)]
    if kind == "several legs":
        return band_path(random)
    n, p, place = (
        int(random.integers(8, 30)),
        int(random.integers(2, 6)),
        random.uniform(0.25, 0.75),
    )
    halves = random.standard_normal((3, n, n)) * random.uniform(0.1, 0.7) / np.sqrt(n)
    first, second, third = halves + halves.swapaxes(1, 2)
    speed = random.uniform(1, 4)

    def solve(s, count=p):
        matrix = np.diag(np.arange(n) * 1.0) + np.sin(speed * s) * first + s * s * second
        extra = {"corner": 2 * abs(s - place) * third, "jump": (s > place) * (third + np.eye(n))}
        values, modes = eigh(matrix + extra.get(kind, 0), subset_by_index=(0, count - 1))
        if kind == "wrapped":
            values = (values + s - place - values[-1]) % (p + 2)
        order = np.argsort(values)
        return values[order] - (kind == "lowest subtracted") * values[0], modes[:, order]

    m = int(random.integers(2, 5) if kind == "few" else random.integers(7, 25))
    jitter = np.r_[0, random.uniform(-0.3, 0.3, m - 2), 0] * random.integers(2)
    nodes, queries = (np.arange(m) + jitter) / (m - 1), np.linspace(0.004, 0.996, 80)
    values, modes = map(np.array, zip(*map(solve, nodes), strict=True))
    if kind == "noisy":
        values += 10 ** random.uniform(-5, -2) * random.standard_normal(values.shape)
    if kind == "skipped mode":
        node, more = round(place * (m - 1)), solve(nodes[round(place * (m - 1))], p + 1)
        values[node], modes[node] = np.delete(more[0], 1), np.delete(more[1], 1, axis=1)
    truth = np.array([solve(s)[0] for s in queries])
    return Case(f"{kind}, {m} samples of {p}", nodes, values, modes, queries, truth)


def errors_of(found, case):
    """Return the median and the largest error of the worst value at each query."""
    errors = np.abs(found - case.truth).max(axis=1)
    return np.array([np.median(errors), errors.max()])


def over_the_spline(case):
    """Return our two errors over those of a cubic spline or straight lines, whichever is best."""
    degrees = 1, min(3, len(case.nodes) - 1)
    splines = (make_interp_spline(case.nodes, case.values, k)(case.queries) for k in degrees)
    theirs = min((errors_of(found, case) for found in splines), key=lambda errors: errors[1])
    ours = ModeInterpolator(case.nodes, case.values, case.modes).values(case.queries)
    return errors_of(ours, case) / theirs


def run(seed=100, count=CASES):
    ratios = np.array([over_the_spline(draw(seed, index)) for index in range(count)])
    yield "our median / largest error over the spline's, and the cases within 3 and 10 times both"
    kinds = {kind: ratios[index :: len(KINDS)] for index, kind in enumerate(KINDS)}
    for kind, own in (kinds | {"all": ratios}).items():
        median, largest = np.exp(np.log(own).mean(axis=0))
        within = (np.mean(own.max(axis=1) <= factor) for factor in (3, 10))
        yield f"{kind:20} {median:.2g} / {largest:.2g};  " + ", ".join(f"{x:.1%}" for x in within)
