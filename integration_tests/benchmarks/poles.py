"""A search for poles that a fit has made up, on rough and noisy arrays that have none."""

import warnings

import numpy as np
from scipy.signal import find_peaks

from grass_mv import ManifoldInterpolator
from integration_tests.benchmarks.calibration import node_sets
from integration_tests.benchmarks.families import node_count
from tests.problems import sobol
from tests.support import distances

WALK = np.random.default_rng(0).standard_normal(200).cumsum() / 10
SHAPES = {
    "kink": np.abs,
    "cusp": lambda x: np.sqrt(np.abs(x)),
    "front": lambda x: np.tanh(40 * x),
    "saturation": lambda x: np.clip(4 * x, -1, 0.5),
    "pulse": lambda x: np.exp(-((12 * x) ** 2)),
    "ripple": lambda x: np.abs(np.sin(7 * x)),
    "step": np.sign,
    "walk": lambda x: np.interp(x, np.linspace(-1, 1.3, 200), WALK),
    "wave": lambda x: np.sin(9 * x),
}
OVERSHOOT = 2.0
"""A result is at a made-up pole if it is this many times as far from the mean as any true one."""


def trial(seed):
    """Return a case's name, whether it warned, and its errors and estimates at made-up poles."""
    random = np.random.default_rng(seed)
    name, entries = random.choice(list(SHAPES)), random.choice([1, 1, 2, 3, 8])
    d, noise = 1 + (random.random() < 0.2), random.choice([0, 1e-6, 1e-4, 1e-3, 1e-2, 0.1])
    places, offsets = random.uniform(0.1, 0.9, entries), random.standard_normal(entries)

    def model(s):
        s = s.reshape(len(s), -1)
        return SHAPES[name](s[:, :1] + 0.3 * s[:, 1:].sum(axis=1, keepdims=True) - places) + offsets

    m = node_count(random)
    nodes = random.choice(list(node_sets(m, random).values())) if d == 1 else sobol(2, m + 10, seed)
    samples = model(nodes) + noise * random.standard_normal((len(nodes), entries))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        curve = ManifoldInterpolator(nodes, samples, manifold="euclidean")

    # Close in on the sharpest spikes along a line, as a pole may be far narrower than any scan.
    ends = nodes.min(axis=0), nodes.max(axis=0)
    shares = np.linspace(0, 1, 8001 if d == 1 else 601)

    def at(shares):
        return ends[0] + np.multiply.outer(np.clip(shares, 0, 1), ends[1] - ends[0])

    bends = np.r_[0, distances(0, np.diff(curve(at(shares)), 2, axis=0)), 0]
    spikes = find_peaks(bends, distance=5)[0]
    for centre in shares[spikes[np.argsort(-bends[spikes])[:6]]]:
        for width in 2 * shares[1] * 0.05 ** np.arange(4):
            near = centre + width * np.linspace(-1, 1, 41)
            centre = near[distances(curve(at(near)), model(at(near))).argmax()]
            shares = np.r_[shares, near]
    queries = at(shares)
    truth, found = model(queries), curve(queries)
    centre = np.broadcast_to(truth.mean(axis=0), truth.shape)
    at_pole = distances(found, centre) > OVERSHOOT * distances(truth, centre).max()
    figures = distances(found, truth)[at_pole], curve.error_estimate(queries[at_pole])
    return (name, int(entries), len(nodes), d, noise), bool(caught), *figures


def run(seeds=range(5000, 5800)):
    trials = [trial(seed) for seed in seeds]
    made_up = [(warned, (e > 10 * x).any()) for _, warned, e, x in trials if len(e)]
    yield f"Of {len(trials)} fits, {len(made_up)} have a pole that they have made up."
    yield f"  with no warning: {sum(not warned for warned, _ in made_up)}"
    yield f"  above ten estimates: {sum(is_low for _, is_low in made_up)}"
    yield f"  both: {sum(is_low and not warned for warned, is_low in made_up)}"
