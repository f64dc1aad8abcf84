import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator
from grass_mv.experiments import paper
from grass_mv.experiments.explicit_inverse import ExplicitInverse
from grass_mv.experiments.problems import Helmholtz, Rotation, Transcendental, chebyshev_nodes
from tests.support import largest_error


@pytest.mark.parametrize(("m", "published"), [(12, 4.08e4), (20, 2.72e8), (30, 1.84e13)])
def test_table_1(m, published):
    assert paper.vandermonde_conditions(m) == pytest.approx((published, 1), rel=5e-3)


def test_table_2():
    local, maxvol, householder = paper.geometric_conditions().values()
    assert householder[3] == pytest.approx(np.sqrt(10)) and householder.max() < 4.1
    assert maxvol.min() > 10 and maxvol.max() < 50 and local.max() > 100


def test_only_the_explicit_inverse_collapses_and_it_is_warned_about():
    problem, nodes = Transcendental(100, 4), chebyshev_nodes(18)
    samples = nodes, *problem.sample(nodes)
    assert largest_error(ManifoldInterpolator(*samples, polynomial="monomial"), problem) < 1e-13
    with pytest.warns(AccuracyWarning):
        assert (
            largest_error(ManifoldInterpolator(*samples, polynomial=ExplicitInverse), problem) > 0.1
        )


@pytest.mark.parametrize(
    ("problem", "t"), [(Transcendental(20, 2), 0.3), (Helmholtz(), 14), (Rotation(), 0.3)]
)
def test_velocities_are_derivatives(problem, t):
    difference = (problem(t + 1e-5) - problem(t - 1e-5)) / 2e-5
    assert np.linalg.norm(problem.velocity(t) - difference) < 1e-5 * np.linalg.norm(difference)
