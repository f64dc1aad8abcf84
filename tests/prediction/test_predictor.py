import pickle

import numpy as np
import pytest
from scipy import sparse

from grass_mv import Predictor, subspace_error
from grass_mv.experiments.problems import Rotation, Transcendental
from tests.inputs.test_overlap import density, orbitals, overlap
from tests.support import errors, orthonormal, random_matrix
from tests.user_backends import Sphere

PROBLEM, TERMS = Transcendental(30, 3), random_matrix(0, 4, 30, 3)


def follow(places, points, guess=None):
    """Return the errors of each guess, of the last point, and the estimates."""
    guess, rows = guess or Predictor(), []
    for step, (at, point) in enumerate(zip(places, points, strict=True)):
        if step:
            rows.append(
                (
                    errors(guess.predict(at), point),
                    errors(points[step - 1], point),
                    guess.error_estimate(at),
                )
            )
        guess.add(at, point)
    return np.transpose(rows)


@pytest.mark.parametrize(
    "problem", [PROBLEM, Transcendental(30, 3, complex_=True), Rotation(30, 3)]
)
@pytest.mark.parametrize("uneven", [0, 0.4])
def test_a_smooth_sequence(problem, uneven):
    times = (np.arange(60) + uneven * np.random.default_rng(0).uniform(-1, 1, 60)) / 100
    points = problem.sample(times)[0] @ random_matrix(0, 60, 3, 3)
    found, last, estimates = follow(times, points)
    assert found[0] == pytest.approx(last[0]) and np.isnan(estimates[0])
    assert np.median(found) < 1e-5 * np.median(last) and (found <= 1.001 * last).all()
    assert (
        np.mean(found[1:] <= 10 * estimates[1:]) >= 0.95
        and np.median(estimates[1:] / found[1:]) < 30
    )


def vibration(step):
    return np.array([np.sin(0.9 * step), np.sin(0.55 * step + 1), np.cos(0.31 * step)])


def test_oscillations_by_time_and_by_descriptor():
    shapes = [vibration(step) for step in range(50)]
    points = [TERMS[0] + 0.002 * np.tensordot(shape, TERMS[1:], 1) for shape in shapes]
    for places, gain in (range(50), 3e-3), ([np.outer([1, *x], [1, *x]) for x in shapes], 1e-4):
        found, last, estimates = follow(places, points)[:, 25:]
        assert np.median(found / last) < gain and (found < 10 * estimates).all()


@pytest.mark.parametrize("noise", [1e-4, 3e-3, 1e-2, 1e-1])
def test_with_noise_it_is_no_worse_than_the_last_point(noise):
    times = np.arange(60) / 20
    exact = orthonormal(np.array([TERMS[0] + 0.2 * np.sin(3 * t) * TERMS[1] for t in times]))
    found, last, estimates = follow(times, exact + noise * random_matrix(1, *exact.shape) / 8)
    assert (found <= 1.1 * last).all() and np.mean(found[1:] <= 10 * estimates[1:]) >= 0.95
    assert noise > 1e-3 or np.median(found / last) < 0.1


def test_repeated_and_reversed_steps():
    times = np.r_[np.arange(12), 11, 11, 10, 9.5, 8.2, 12] / 50
    found, _, _ = follow(times, PROBLEM.sample(times)[0])
    assert found[-6:].max() < 1e-7


def test_after_a_jump_it_starts_anew():
    times = np.arange(40) / 50
    points = [PROBLEM(t) + (t > 0.41) * TERMS[0] for t in times]
    found, last, estimates = follow(times, points)
    assert (
        (found[21:] <= 1.001 * last[21:]).all()
        and found[-8:].max() < 1e-6
        and np.isnan(estimates[21])
    )


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
@pytest.mark.parametrize("densities", [False, True])
def test_an_overlap_that_changes(densities, form):
    guess = Predictor()
    for s in np.arange(10) / 20:
        guess.add(s, density(s, "changing", 2) if densities else orbitals(s), form(overlap(s)))
    found = pickle.loads(pickle.dumps(guess)).predict(0.5, form(overlap(0.5)))
    np.testing.assert_allclose(
        found if densities else 2 * found @ found.T, density(0.5, "changing", 2), atol=1e-8
    )


def test_another_manifold():
    def point(t):
        return orthonormal(PROBLEM(t)[:3, :1])[:, 0]

    guess = Predictor(manifold=Sphere())
    for t in np.arange(12) / 50:
        guess.add(t, point(t))
    assert np.linalg.norm(guess.predict(0.24) - point(0.24)) < min(
        1e-8, 10 * guess.error_estimate(0.24)
    )


def test_it_keeps_copies_of_bounded_size_and_restarts():
    guess, buffer, at, sizes = Predictor(history=8), np.empty((30, 3)), np.empty(2), []
    for t in np.arange(40) / 50:
        buffer[:], at[:] = PROBLEM(t), (t, t * t)
        guess.add(at, buffer)
        sizes.append(len(pickle.dumps(guess)))
    assert sizes[-1] == sizes[10] and b"grass_mv." not in pickle.dumps(guess)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(guess)).predict([0.8, 0.64]), guess.predict([0.8, 0.64])
    )
    assert errors(guess.predict([0.8, 0.64]), PROBLEM(0.8)) < 1e-4


def test_bad_input_leaves_the_history_whole():
    guess = Predictor()
    with pytest.raises(ValueError, match="Call add"):
        guess.predict(0)
    guess.add(0, PROBLEM(0)[:, 0])
    for at, point, message in [
        ([1, 2], PROBLEM(1)[:, 0], "at has shape"),
        (1, PROBLEM(1), "point has shape"),
        (1, np.full(30, np.nan), "NaN"),
        (np.nan, PROBLEM(1)[:, 0], "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            guess.add(at, point)
    assert (
        guess.predict(1).shape == (30,)
        and errors(guess.predict(1)[:, None], PROBLEM(0)[:, :1]) < 1e-15
    )


@pytest.mark.parametrize("pace", [0.05, 0.4, 1.5])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_no_step_is_worse_than_the_last_coefficients_under_a_changing_overlap(pace, noise):
    # The coefficients change little, so that Löwdin's frame is the one that moves.
    guess, last, ratios = Predictor(), None, []
    for step in range(30):
        shape, shear = vibration(pace * step), np.eye(30, k=1)
        factor = np.eye(30) + 0.3 * shape[0] * shear
        metric = factor.T @ factor
        point = TERMS[0] + 0.02 * np.tensordot(shape, TERMS[1:], 1)
        point += noise * random_matrix(step, 30, 3)
        if step:
            found = subspace_error(guess.predict(step, metric), point, metric)
            ratios.append(found / subspace_error(last, point, metric))
        guess.add(step, point, metric)
        last = point
    assert max(ratios) < 1.2 and (noise or pace > 0.1 or np.median(ratios) < 1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_a_lucky_replay_of_coarse_steps_is_not_trusted(seed):
    random = np.random.default_rng(seed)
    paces, phases = random.uniform(0.3, 1.5, 3), random.uniform(0, 6, 3)
    shapes = np.sin(np.outer(range(12), paces) + phases)
    found, last, _ = follow(range(12), TERMS[0] + 0.05 * np.tensordot(shapes, TERMS[1:], 1))
    assert (found <= 1.2 * last).all()


def test_a_history_says_nothing_of_a_direction_that_it_has_not_moved_in():
    first, second, third = np.random.default_rng(0).standard_normal((3, 12, 2))
    resting, along_one = Predictor(), Predictor()
    for t in np.arange(10) / 50:
        resting.add(t, first)
        along_one.add([t, 0.5], first + t * second + 0.5 * third)
    assert np.isnan(resting.error_estimate(5.0)) and np.isnan(along_one.error_estimate([0.2, 0.51]))
    assert along_one.error_estimate([0.2, 0.5]) < 1e-6 and resting.error_estimate(0.18) < 1e-14
