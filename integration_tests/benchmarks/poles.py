"""How many of the reported poles are false, and how many of the true ones are found."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grass_mv import ManifoldInterpolator

CASES = 120
KINDS = "plain", "branch point", "jump"
STANDS_OUT = 10
"""A pole must be found if its peak is sampled, and is this many times the noise."""


class Case(NamedTuple):
    name: str
    nodes: np.ndarray
    samples: np.ndarray
    smooth: bool
    poles: np.ndarray
    are_due: np.ndarray
    response: Callable
    """The exact response (q, sensors) at some frequencies (q,)."""


def draw(seed, index):
    """Return a few resonances on a background, with noise that is absolute or relative."""
    random, kind = np.random.default_rng([seed, index]), KINDS[index % len(KINDS)]
    count, sensors = int(random.integers(1, 7)), int(random.choice([1, 1, 3, 8]))
    s = np.linspace(1, 10, int(random.integers(80, 260)))
    centres = 1.5 + 8 * (np.arange(count) + random.uniform(0.2, 0.8, count)) / count
    poles = centres + 1j * np.exp(random.uniform(np.log(0.02), np.log(0.2), count))
    shapes = random.standard_normal((count, sensors)) + random.choice([-1, 1], (count, 1))
    place, gain = random.uniform(3, 8), 1
    if kind == "jump":
        gain = random.uniform(0.4, 0.7) * np.exp(1j * random.random())

    def gains(s):
        return np.where(s > place, gain, 1)

    def response(s):
        clean = 1 / (poles**2 - s[:, None] ** 2) @ (shapes * centres[:, None])
        if kind == "branch point":
            clean += 0.3 * np.sqrt(s * s - place**2 + 0j)[:, None] / s[:, None] * shapes[0]
        return gains(s)[:, None] * clean

    clean, level = response(s), random.choice([0, 1e-4, 1e-3, 1e-2, 3e-2])
    sizes = np.linalg.norm(clean, axis=1)
    noise = level * (sizes if random.integers(2) else np.full(len(s), np.median(sizes)))
    blur = random.standard_normal((*clean.shape, 2)) @ [1, 1j] / np.sqrt(2 * sensors)

    nearest = np.abs(s[:, None] - centres).argmin(axis=0)
    peaks = (
        np.abs(gains(s[nearest])) * np.linalg.norm(shapes, axis=1) / np.abs(s[nearest] - poles) / 2
    )
    are_due = (poles.imag > (s[1] - s[0]) / 2) & (peaks > STANDS_OUT * noise[nearest])
    smooth = bool(level and random.integers(2))
    name = f"{kind} at {place:.1f}, {clean.shape}, noise {level:g}, smooth={smooth}"
    return Case(name, s, clean + noise[:, None] * blur, smooth, poles, are_due, response)


def counts(case):
    """Return how many poles are reported, false, due, and due but missing."""
    curve = ManifoldInterpolator(case.nodes, case.samples, manifold="euclidean", smooth=case.smooth)
    try:
        found = curve.poles()
    except ValueError:
        found = np.zeros(0)
    is_same = np.abs(found[:, None] - case.poles) < np.maximum(
        case.poles.imag, np.diff(case.nodes)[0]
    )
    is_found = is_same.any(axis=0)
    return (
        len(found),
        len(found) - is_found.sum(),
        case.are_due.sum(),
        (case.are_due & ~is_found).sum(),
    )


def run(seed=100, count=CASES):
    table = np.array([counts(draw(seed, index)) for index in range(count)])
    kinds = {kind: table[index :: len(KINDS)] for index, kind in enumerate(KINDS)}
    for kind, own in (kinds | {"all": table}).items():
        reported, false, due, missing = own.sum(axis=0)
        yield f"{kind:14} {false} of {reported} poles are false; {due - missing} of {due} are found"
