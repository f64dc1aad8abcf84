"""Drawn cases with one known cause of error each, against the causes that their warnings name."""

import re
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from grass_mv import AccuracyWarning, ManifoldInterpolator
from tests.problems import grid

CASES = 200
PHRASES = {
    "noise": "look noisy|noise of about",
    "jump": "samples jump",
    "outlier": "disagrees? with (its|their)",
    "kink": "have a kink|as at a kink",
    "coarse": "too far apart|too few",
    "resonance": "resonance",
    "layer": "boundary layer",
    "velocities": "velocities disagree",
    "period": "the period",
    "surface": "do not fill",
}
"""A warning names a cause if it has one of these phrases."""


class Case(NamedTuple):
    cause: str
    arguments: tuple
    options: dict
    exact: Callable
    """The true values at places (q, d)."""


def _family(random):
    """Return a smooth function of places (m, d), as subspaces or as arrays, and its options."""
    are_arrays = bool(random.integers(2))
    shape = (int(random.choice([1, 4, 20])),) if are_arrays else (30, int(random.integers(1, 4)))
    terms, rates = random.standard_normal((4, *shape)), random.uniform(0.5, 2, (3, 3))

    def smooth(places, speed=1.0):
        return 2 * terms[0] + np.tensordot(
            np.sin(speed * places @ rates[: places.shape[1]]), terms[1:], 1
        )

    return smooth, random.standard_normal(shape), {"manifold": "euclidean"} if are_arrays else {}


def _feature(cause, random, place, m):
    """Return the factor, as a function of the first parameter, of a term that is not smooth."""
    height, slope, rate = random.uniform([0.2, 5, 1], [2, 15, 3])
    features = {
        "jump": lambda s: height * (s > place),
        "kink": lambda s: slope * np.abs(s - place),
        "layer": lambda s: 2 * np.exp(-rate * m * s.clip(0)),
    }
    return features.get(cause, np.zeros_like)


def _resonances(poles, residues):
    return lambda places: 1 / (places - poles) @ residues


def draw(seed, index):
    """Return a fit that suffers from one cause of error."""
    random, cause = np.random.default_rng([seed, index]), list(PHRASES)[index % len(PHRASES)]
    (smooth, other, options), m = _family(random), int(random.integers(20, 70))
    nodes, place = np.linspace(0, 1, m)[:, None], random.uniform(0.25, 0.75)
    if cause in ("noise", "outlier", "coarse") and random.random() < 0.3:
        nodes = grid(*[np.linspace(0, 1, 7)] * 2)
    elif cause == "surface":
        nodes = random.standard_normal((m + 20, 3))
        nodes /= np.linalg.norm(nodes, axis=1, keepdims=True)
    feature, velocities = _feature(cause, random, place, m), None

    def exact(places):
        return smooth(places) + np.multiply.outer(feature(places[:, 0]), other)

    points = exact(nodes)
    if cause == "outlier":
        points[round(place * len(nodes))] += random.uniform(0.5, 2) * other
    elif cause == "noise" and index % 3 == 0:
        nodes, options = np.linspace(0, 1, 3 * m)[:, None], {"manifold": "euclidean"}
        exact = _resonances(random.random(3) + 0.02j, random.standard_normal(3))
        noise = random.standard_normal((3 * m, 2)) @ [1, 1j]
        points = exact(nodes) + 0.03 * np.median(np.abs(exact(nodes))) * noise
    elif cause == "noise":
        points += random.uniform(0.03, 0.15) * random.standard_normal(points.shape)
    elif cause == "coarse":
        nodes = nodes if nodes.shape[1] > 1 else np.linspace(0, 1, random.integers(5, 10))[:, None]
        exact = partial(smooth, speed=random.uniform(5, 9))
        points = exact(nodes)
    elif cause == "resonance":
        exact = _resonances(random.random(m) + 0.2j / m, random.standard_normal(m))
        points, options = exact(nodes), {"manifold": "euclidean"}
    elif cause == "velocities":
        velocities = random.choice([-1, 0.5, 2]) * (smooth(nodes + 1e-6) - points) / 1e-6
    elif cause == "period":
        nodes, points, options = nodes[:-1], points[:-1], options | {"period": 1}
    return Case(cause, (nodes, points, velocities), options, exact)


def named_causes(case):
    """Return the causes that a fit's warning names, or None if it gives none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        ManifoldInterpolator(*case.arguments, **case.options)
    texts = [str(x.message) for x in caught if x.category is AccuracyWarning]
    return {x for x, phrase in PHRASES.items() if re.search(phrase, texts[0])} if texts else None


def run(seed=100, count=CASES):
    table, verdicts = {cause: Counter() for cause in PHRASES}, Counter()
    for index in range(count):
        case = draw(seed, index)
        cause, named = case.cause, named_causes(case)
        table[cause].update(["(none)" if named is None else " + ".join(sorted(named))])
        if named is not None:
            is_right = cause in named and len(named) <= 2
            verdicts[
                "right" if is_right else "wrong" if named and cause not in named else "vague"
            ] += 1
    for cause, counts in table.items():
        yield f"{cause:11} " + ";  ".join(f"{x}: {number}" for x, number in counts.most_common())
    total = verdicts.total()
    yield (
        f"Of {total} warnings, {verdicts['right'] / total:.0%} name the true cause and at most one "
        f"other, and {verdicts['wrong'] / total:.0%} name only wrong ones."
    )
