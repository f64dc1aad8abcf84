import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator
from tests import problems
from tests.problems import bases
from tests.sampling.test_interval import Counted
from tests.support import Surface, errors, random_matrix

BOX, QUERIES, SURFACE = [(0, 1), (0, 1)], np.random.default_rng(0).random((200, 2)), Surface()


def test_reaches_the_tolerance_on_a_long_turn():
    f = Counted(problems.turn)
    curve = ManifoldInterpolator.from_function(f, BOX, tol=1e-4, workers=2)
    assert errors(curve(QUERIES), bases(problems.turn, QUERIES)).max() < 1e-4
    assert len(f.calls) == len(curve.nodes) <= 90


def test_velocities_a_period_and_a_log_scale():
    def f(s):
        point, velocity = (
            SURFACE([np.log10(s[0]) / 4, np.sin(s[1]) / 4]),
            SURFACE.velocity([np.log10(s[0]) / 4, np.sin(s[1]) / 4]),
        )
        return point, velocity * np.array([1 / (4 * np.log(10) * s[0]), np.cos(s[1]) / 4])[
            :, None, None
        ]

    options = {"period": [None, 2 * np.pi], "scale": ["log", "linear"], "with_velocity": True}
    curve = ManifoldInterpolator.from_function(f, [(1, 1e4), (0, 2 * np.pi)], tol=1e-4, **options)
    assert errors(curve([30, -1]), f([30, -1])[0]) < 1e-4


@pytest.mark.parametrize("budget", [3, 4, 15])
def test_keeps_to_the_budget(budget):
    f = Counted(problems.turn)
    with pytest.warns(AccuracyWarning, match="budget"):
        ManifoldInterpolator.from_function(f, BOX, max_samples=budget)
    assert len(f.calls) == budget


def test_stops_on_a_plateau():
    f = Counted(lambda s: SURFACE(s) + 1e-4 * random_matrix(len(f.calls), 60, 3))
    with pytest.warns(AccuracyWarning, match="plateau"):
        ManifoldInterpolator.from_function(f, BOX, max_samples=500)
    assert len(f.calls) < 200


def test_samples_survive_a_failure():
    with pytest.raises(RuntimeError) as caught:
        ManifoldInterpolator.from_function(Counted(SURFACE, fail_at=22), BOX)
    assert (
        errors(ManifoldInterpolator(*caught.value.samples)([0.4, 0.6]), SURFACE([0.4, 0.6])) < 1e-2
    )
