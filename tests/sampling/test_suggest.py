"""`suggest`, and the loop that a user writes around it."""

import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from grass_mv import ManifoldInterpolator, ModeInterpolator
from tests.eigenproblems import Family, by_index, solved
from tests.problems import sobol
from tests.support import Surface, errors, random_matrix, relative_errors, unwarned
from tests.sweeps import BAND, Designs, Structure

A, B, C = random_matrix(0, 3, 20, 2)
LINE, SQUARE, ARRAYS = np.linspace(0, 1, 11), [(0, 1)] * 2, {"manifold": "euclidean"}


def fitted(f, nodes, **options):
    with unwarned():
        return ManifoldInterpolator(nodes, [f(s) for s in nodes], **options)


def smooth(s):
    return 2 * A + np.sin(2 * s) * B + s * s * C


def design(u):
    return Designs()([u])[0]


KINDS = {
    "a line": lambda: fitted(smooth, LINE),
    "two samples": lambda: fitted(smooth, LINE[::10]),
    "a period": lambda: fitted(lambda s: smooth(np.sin(2 * np.pi * s)), LINE[:-1], period=1),
    "decades": lambda: fitted(lambda s: smooth(np.log10(s) / 4), 10 ** (4 * LINE)),
    "a surface": lambda: fitted(Surface(), sobol(2, 30)),
    "a constant axis": lambda: fitted(lambda s: smooth(s[1]), np.c_[0 * LINE + 3, LINE]),
    "five parameters": lambda: fitted(lambda s: smooth(s.mean()), sobol(5, 30)),
    "a ratio": lambda: fitted(Structure.random(), np.linspace(*BAND, 12), **ARRAYS),
    "an equation": lambda: fitted(design, sobol(2, 40), polynomial="equation", **ARRAYS),
    "a spectrum": lambda: ModeInterpolator(*solved(by_index(Family(), 0, 3), sobol(2, 20))),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_batch_is_new_spread_out_and_the_same_in_parts_and_after_load(kind, tmp_path):
    curve = KINDS[kind]()
    before, batch = pickle.dumps(curve), curve.suggest(6)
    assert batch.shape == (6, *curve.nodes.shape[1:]) and pickle.dumps(curve) == before
    assert np.isfinite(curve.error_estimate(batch)).all() or kind == "two samples"
    curve(batch)  # They lie in the box.

    def rows(nodes):
        places = np.reshape(np.log(nodes) if kind == "decades" else nodes, (len(nodes), -1))
        return places / np.ptp(np.log(curve.nodes) if kind == "decades" else curve.nodes)

    assert pdist(rows(batch)).min() > 2e-3 and cdist(rows(batch), rows(curve.nodes)).min() > 1e-3
    curve.save(tmp_path / "curve")
    later = type(curve).load(tmp_path / "curve").suggest(4, pending=batch[:2])
    np.testing.assert_allclose(later, batch[2:])
    assert curve.suggest(0).shape == curve.failed.shape == (0, *curve.nodes.shape[1:])


def test_a_large_batch_never_repeats_a_node():
    nodes = np.r_[LINE, fitted(smooth, LINE).suggest(400)]
    assert len(np.unique(nodes)) == 411 and np.diff(np.sort(nodes)).max() < 0.02


def test_the_first_node_goes_where_the_error_is():
    curve = fitted(lambda s: A + abs(s - 0.63) * B, np.linspace(0, 1, 21))
    assert abs(curve.suggest()[0] - 0.63) < 0.15


def test_it_finds_a_bump_that_the_estimate_has_not_seen_although_a_kink_draws_it():
    def f(s):
        return A + abs(s - 0.13) * B + max(1 - ((s - 0.749) / 0.035) ** 2, 0) ** 4 * C

    nodes = LINE
    while len(nodes) < 70:
        nodes = np.r_[nodes, fitted(f, nodes).suggest(4)]
    assert errors(fitted(f, nodes)(0.749), f(0.749)) < 0.05


def test_the_loop_with_lost_jobs_resolves_resonances():
    nodes, queries, random = sobol(2, 16), sobol(2, 64, 1), np.random.default_rng(0)
    for _ in range(7):
        batch = fitted(design, nodes, **ARRAYS).suggest(8, bounds=SQUARE)
        nodes = np.r_[nodes, batch[random.random(8) > 0.1]]
    curve = fitted(design, nodes, extrapolate=True, **ARRAYS)
    assert relative_errors(curve(queries), Designs()(queries)).max() < 1e-2


@pytest.mark.parametrize("kind", ["a line", "a period", "decades", "a ratio"])
def test_bounds_may_be_narrower_or_wider(kind):
    curve = KINDS[kind]()
    low, high = curve.nodes[[0, -1]]
    inner = curve.suggest(5, bounds=(curve.nodes[3], curve.nodes[5]))
    assert (curve.nodes[3] < inner).all() and (inner < curve.nodes[5]).all()
    outer = curve.suggest(8, bounds=(low - (high - low), high))
    assert (outer < low).any() and (2 * low - high <= outer).all() and (outer <= high).all()


def test_it_keeps_away_from_failures_and_more_so_from_a_cluster():
    curve = KINDS["a surface"]()
    place = curve.suggest()
    cluster = place + 0.01 * random_matrix(1, 8, 2)
    alone, together = (cdist(curve.suggest(60, failed=x), place).min() for x in (place, cluster))
    assert 0.02 < alone < together


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"count": -1}, "count"),
        ({"count": 2.5}, "count"),
        ({"pending": [0.1, 0.2, 0.3]}, r"pending has shape \(3,\)"),
        ({"failed": [[0.1, np.nan]]}, "failed contains NaN"),
        ({"bounds": (0, 1)}, "each of the 2 parameters"),
        ({"bounds": [(0, 1), (0, np.inf)]}, "finite"),
        ({"bounds": [(0, 1), (0.5, 0.5)]}, "empty"),
        ({"bounds": [(1, 0), (0, 1)]}, "empty"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        KINDS["a surface"]().suggest(**arguments)
