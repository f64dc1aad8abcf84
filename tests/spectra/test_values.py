"""The values and modes of `ModeInterpolator`, against the eigensolver itself."""

import numpy as np
import pytest
from scipy import linalg

from grass_mv import ModeInterpolator
from tests import eigenproblems as problems
from tests.eigenproblems import Family, Lattice, by_index, first_by, solved, true_values
from tests.problems import inside, sobol
from tests.support import adjoint, grid, orthonormal, random_matrix, unwarned

LINE, QUERIES = np.linspace(0, 1, 13), np.linspace(0.013, 0.99, 17)
FAMILY, SKEW = Family(), random_matrix(3, 24, 24) / 24


def stiffness(u):
    return FAMILY(u) + 6 * np.eye(24)


def mass(u):
    return np.eye(24) + (0.2 + np.ravel(u)[0]) * 5 * SKEW @ SKEW.T


def damped(u):
    return problems.first_order(stiffness(u), SKEW @ SKEW.T)


def displacements(u):
    values, modes = first_by(damped, np.abs, 6)(u)
    return values, modes[:24]


def nearest_to(sigma, count):
    def solver(u):
        values, modes = np.linalg.eigh(FAMILY(u))
        kept = np.sort(np.argsort(np.abs(values - sigma))[:count])
        return values[kept], modes[:, kept]

    return solver


def free_chain(u):
    """Return the frequencies of a chain that nothing holds. The first is a rounded zero."""
    differences = np.diff(np.eye(12), axis=0)
    springs = 1 + u[0] * np.sin(np.arange(11.0)) ** 2
    squares, modes = np.linalg.eigh(differences.T * springs @ differences)
    return np.sqrt(np.abs(squares[:4])), modes[:, :4]


def share_of_range(found, truth):
    return np.abs(found - truth) / np.hypot(np.ptp(truth.real), np.ptp(truth.imag))


CASES = {
    "lowest": (by_index(FAMILY, 0, 5), {}),
    "largest, ascending": (by_index(FAMILY, 19, 24), {}),
    "largest, by name": (by_index(FAMILY, 19, 24), {"which": "la"}),
    "descending": (lambda u: [x[..., ::-1] for x in by_index(FAMILY, 19, 24)(u)], {}),
    "complex Hermitian": (by_index(Family(complex_=True), 0, 4), {}),
    "all modes": (by_index(Family(n=6), 0, 6), {}),
    "one mode": (by_index(FAMILY, 0, 1), {}),
    "a window": (by_index(FAMILY, 9, 14), {}),
    "sigma": (nearest_to(11.3, 5), {"sigma": 11.3}),
    "not orthogonal": (first_by(lambda u: FAMILY(u) + np.triu(SKEW, 1), np.real, 4), {}),
    "complex values": (first_by(lambda u: FAMILY(u) + 1j * SKEW @ SKEW.T, np.real, 4), {}),
    "conjugate pairs": (first_by(damped, np.abs, 6), {}),
    "pairs without their velocities": (displacements, {}),
    "a mass": (by_index(stiffness, 0, 4, lambda u: mass(0.5)), {"inner_product": mass(0.5)}),
    "a mass that changes": (by_index(stiffness, 0, 4, mass), {"inner_product": mass}),
    "a mass that is not told": (by_index(stiffness, 0, 4, mass), {}),
    "flutter": (first_by(problems.flutter, np.abs, 8), {}),
    "a cusp": (problems.phonons, {}),
    "a rigid body": (free_chain, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_values_and_modes_are_the_solvers(case):
    solver, options = CASES[case]
    spectrum = ModeInterpolator(*solved(solver, LINE), **options)
    (values, modes), (_, truth, shapes) = spectrum(QUERIES), solved(solver, QUERIES)
    truth, shapes = np.array(truth), np.array(shapes)
    assert np.array_equal(values, spectrum.values(QUERIES))
    assert share_of_range(values, truth).max() < 1e-4
    assert (np.abs(values - truth) <= 10 * spectrum.error_estimate(QUERIES) + 1e-7).all()
    sizes = np.linalg.norm(modes, axis=1) * np.linalg.norm(shapes, axis=1)
    assert (np.abs((modes.conj() * shapes).sum(axis=1)) / sizes).min() > 1 - 1e-4
    assert share_of_range(spectrum.values(LINE), true_values(solver, LINE)).max() < 1e-7


@pytest.mark.parametrize("case", ["lowest", "complex Hermitian", "a mass that changes"])
def test_hermitian_samples_give_real_values_and_orthonormal_modes(case):
    solver, options = CASES[case]
    values, modes = ModeInterpolator(*solved(solver, LINE), **options)(0.37)
    weighted = mass(0.37) @ modes if options else modes
    assert np.isrealobj(values) and np.isrealobj(modes) == (case != "complex Hermitian")
    assert np.allclose(adjoint(modes) @ weighted, np.eye(len(values)), atol=1e-8)


@pytest.mark.parametrize("case", ["lowest", "a window", "conjugate pairs", "a cusp"])
def test_velocities_are_the_slopes_of_the_true_values(case):
    solver, queries = CASES[case][0], np.r_[0.21, 0.66, LINE[4], LINE[4] + 0.004]
    slopes = (true_values(solver, queries + 1e-5) - true_values(solver, queries - 1e-5)) / 2e-5
    found = ModeInterpolator(*solved(solver, LINE)).velocity(queries)
    assert np.abs(found - slopes).max() < 1e-3 * np.abs(slopes).max()


def test_two_parameters_with_a_log_scale():
    def solver(s):
        return by_index(FAMILY, 0, 4)([np.log10(s[0]) / 3, s[1]])

    nodes, queries = (np.c_[10 ** (3 * u[:, 0]), u[:, 1]] for u in (sobol(2, 40), sobol(2, 8, 1)))
    spectrum = ModeInterpolator(*solved(solver, nodes), count=3, extrapolate=True)
    assert share_of_range(spectrum.values(queries), true_values(solver, queries, 3)).max() < 1e-4
    steps = 1e-5 * np.diag(queries[0])
    rises = true_values(solver, queries[0] + steps, 3) - true_values(solver, queries[0] - steps, 3)
    assert np.allclose(2 * steps @ spectrum.velocity(queries[0]), rises, atol=1e-8)


@pytest.mark.parametrize("endpoint", [False, True])
def test_bands_repeat_with_their_period(endpoint):
    solver, line = by_index(Lattice(2), 0, 5), np.linspace(0, 1, 6 + endpoint, endpoint=endpoint)
    spectrum = ModeInterpolator(*solved(solver, grid(line, line)), period=[1, 1])
    queries = 3 * sobol(2, 8) - 1
    assert share_of_range(spectrum.values(queries), true_values(solver, queries)).max() < 1e-4


def test_the_last_mode_may_cross_the_next():
    solver, nodes = by_index(problems.membrane, 0, 8), sobol(2, 40)
    with unwarned():
        spectrum = ModeInterpolator(*solved(solver, nodes))
    errors = share_of_range(
        spectrum.values(inside(nodes, 20)), true_values(solver, inside(nodes, 20))
    )
    assert errors[:, :-1].max() < 1e-3 and errors.max() < 2e-2


def test_each_sample_may_have_another_number_of_modes_or_none():
    nodes, values, modes = solved(problems.below(problems.membrane, 130), np.linspace(0, 1, 15))
    fewest = min(map(len, values))
    truth = true_values(by_index(problems.membrane, 0, fewest), QUERIES)
    assert fewest < max(map(len, values))
    assert (
        share_of_range(ModeInterpolator(nodes, values, modes).values(QUERIES), truth).max() < 1e-4
    )
    values[6], modes[6] = values[6][:0], modes[6][:, :0]
    found = ModeInterpolator(nodes, values, modes, count=fewest).values(QUERIES)
    assert share_of_range(found, truth).max() < 1e-3


def test_pod_bases_of_different_ranks_hold_the_true_snapshots():
    nodes, values, modes = solved(problems.pod(problems.pulse), np.linspace(0, 1, 15))
    assert max(map(len, values)) > 2 * min(map(len, values))
    spectrum = ModeInterpolator(nodes, values, modes, count=max(map(len, values)))
    for u, basis in zip(QUERIES, spectrum(QUERIES)[1], strict=True):
        states = problems.pulse([u])
        assert np.linalg.norm(states - basis @ (basis.T @ states)) < 2e-3 * np.linalg.norm(states)


def test_any_mixture_within_a_repeated_value_will_do():
    solver = by_index(lambda u: np.kron(Family(n=10)(u), np.eye(2)), 0, 6)
    nodes, values, modes = solved(solver, LINE)
    mixed = [x @ linalg.block_diag(*random_matrix(seed, 3, 2, 2)) for seed, x in enumerate(modes)]
    found, shapes = ModeInterpolator(nodes, values, mixed)(QUERIES)
    assert share_of_range(found, true_values(solver, QUERIES)).max() < 1e-5
    assert np.allclose(adjoint(shapes) @ shapes, np.eye(6))


@pytest.mark.parametrize("level", [0.0, 3.0])
def test_values_may_be_constant(level):
    modes = [orthonormal(random_matrix(0, 9, 2) + u * random_matrix(1, 9, 2)) for u in LINE]
    found = ModeInterpolator(LINE, np.full((13, 2), level), modes).values(QUERIES)
    assert np.allclose(found, level)


@pytest.mark.parametrize("m", [2, 3])
def test_very_few_samples_are_met_and_not_trusted(m):
    solver, nodes = by_index(FAMILY, 0, 3), np.linspace(0, 1, m)
    with unwarned():
        spectrum = ModeInterpolator(*solved(solver, nodes))
    assert np.allclose(spectrum.values(nodes), true_values(solver, nodes))
    errors = np.abs(spectrum.values(QUERIES) - true_values(solver, QUERIES))
    assert (errors <= 10 * spectrum.error_estimate(QUERIES)).all()
