"""Each sample's own reduced matrices and eigenvalues, against projecting the hidden operator."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator
from tests import problems
from tests.eigenproblems import first_by, flutter, solved, true_values
from tests.support import adjoint, projector, random_matrix, relative_errors, unwarned

N, P = 40, 3
NODES, QUERIES = np.linspace(0, 1, 16), np.linspace(0.02, 0.98, 9)


class Model:
    """Bases with any mixing of their columns, and the operators that they project."""

    def __init__(self, complex_=False, rate=1):
        self.terms, self.rate = random_matrix(0, 3, N, P, complex_=complex_), rate
        self.roots = random_matrix(1, 2, N, N, complex_=complex_)

    def basis(self, s):
        angle = self.rate * s
        return 2 * self.terms[0] + np.sin(angle) * self.terms[1] + np.cos(angle) * self.terms[2]

    def velocity(self, s):
        angle = self.rate * s
        return self.rate * (np.cos(angle) * self.terms[1] - np.sin(angle) * self.terms[2])

    def operators(self, s):
        root = self.roots[0] + np.sin(self.rate * s) / 2 * self.roots[1]
        return {"K": root @ adjoint(root), "C": root, "f": root[:, 0], "B": root[:, :2]}

    def projected(self, nodes, bases):
        terms = {key: [] for key in self.operators(0)}
        for s, basis in zip(nodes, bases, strict=True):
            for key, operator in self.operators(s).items():
                left = adjoint(basis) @ operator
                terms[key].append(left @ basis if operator.shape == (N, N) else left)
        return terms

    def fit(self, nodes=NODES, hermite=False, **options):
        mixings = random_matrix(2, len(nodes), P, P) * np.logspace(-6, 6, P)
        bases = np.array([self.basis(s) for s in nodes]) @ mixings
        velocities = np.array([self.velocity(s) for s in nodes]) @ mixings if hermite else None
        curve = ManifoldInterpolator(nodes, bases, velocities, **options)
        return curve, self.projected(nodes, bases)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Model(), {}),
        (Model(complex_=True), {}),
        (Model(), {"hermite": True}),
        (Model(), {"inner_product": np.linspace(1, 50, N)}),
        (Model(), {"nodes": np.random.default_rng(0).permutation(np.linspace(0, 1, 70))}),
        (Model(), {"coordinates": "normal", "stencil": 8}),
        (Model(rate=2 * np.pi), {"period": 1, "nodes": np.linspace(0, 1, 41)}),
    ],
)
def test_carried_matrices_are_those_of_the_hidden_operator(model, options):
    curve, terms = model.fit(**options)
    carried = pickle.loads(pickle.dumps(curve.carry(terms)))
    expected = model.projected(QUERIES, curve(QUERIES))
    found, estimates = carried(QUERIES), carried.error_estimate(QUERIES)
    for key in terms:
        errors = relative_errors(found[key], expected[key])
        assert errors.max() < 1e-5 and (errors < 10 * estimates[key] + 1e-11).all()
        assert relative_errors([carried(s)[key] for s in QUERIES], expected[key]).max() < 1e-5
    np.testing.assert_array_equal(found["K"], adjoint(found["K"]))
    assert found["f"].dtype == curve(0.5).dtype and estimates["K"].max() < 1e-3


def test_one_term_square_loads_and_other_layouts():
    model = Model()
    curve, terms = model.fit()
    basis, operator = curve(0.3), model.operators(0.3)["C"]
    as_matlab = curve.carry(np.moveaxis(terms["C"], 0, -1))(0.3)
    np.testing.assert_allclose(as_matlab, basis.T @ operator @ basis, atol=1e-5)

    square = np.concatenate([terms["B"], np.array(terms["f"])[..., None]], axis=2)
    expected = basis.T @ operator[:, [0, 1, 0]]
    np.testing.assert_allclose(curve.carry(square, two_sided=False)(0.3), expected, atol=1e-5)
    mixed = curve.carry({1: square, 2: terms["C"]}, two_sided={1: False})(0.3)
    np.testing.assert_allclose(mixed[1], expected, atol=1e-5)
    np.testing.assert_allclose(mixed[2], as_matlab, atol=1e-5)


def test_a_loaded_curve_carries(tmp_path):
    curve, terms = Model().fit()
    curve.save(tmp_path / "curve.npz")
    loaded = ManifoldInterpolator.load(tmp_path / "curve.npz")
    np.testing.assert_allclose(loaded.carry(terms["f"])(0.3), curve.carry(terms["f"])(0.3))


def test_the_plume_is_solved_as_well_as_with_its_true_operator():
    nodes, queries = problems.sobol(2, 100), np.random.default_rng(99).uniform(0.05, 0.95, (20, 2))
    bases, matrices, loads = zip(*map(problems.plume_model, nodes), strict=True)
    with unwarned():
        curve = ManifoldInterpolator(nodes, bases)
        online = curve.carry({"K": matrices, "f": loads})
    carried, projected = [], []
    for u in queries:
        basis, (operator, load) = curve(u), problems.plume_system(u)
        carried.append(basis @ problems.trajectory(*online(u).values()))
        projected.append(basis @ problems.trajectory(basis.T @ (operator @ basis), basis.T @ load))
    truth = [problems.plume(u) for u in queries]
    ours, best = relative_errors(carried, truth), relative_errors(projected, truth)
    assert np.median(ours) < 2 * np.median(best) and ours.max() < 2 * best.max()

    # These samples do not compress, so that `reduce` goes through its table.
    terms = problems.plume_terms()
    for s in queries, queries[0]:
        basis, reduced = curve(s), curve.reduce(terms)(s)
        for key, term in terms.items():
            left = adjoint(basis) @ (term if term.ndim == 1 else term.toarray())
            expected = left if term.ndim == 1 else left @ basis
            np.testing.assert_allclose(reduced[key], expected, atol=1e-10 * np.abs(expected).max())


def test_a_matrix_that_loses_its_definiteness_warns():
    nodes = np.linspace(0, 1, 10)
    curve = ManifoldInterpolator(nodes, [np.eye(5, 2)] * 10)
    carried = curve.carry([np.diag([1, (s - 0.5) ** 2 - 1e-3]) for s in nodes])
    assert np.linalg.eigvalsh(carried(0.2)).min() > 0
    with pytest.warns(AccuracyWarning, match="not positive definite at s = 0.5"):
        carried([0.2, 0.5])


def test_matrices_in_other_bases_warn():
    curve, terms = Model().fit(np.linspace(0, 1, 12))
    with pytest.warns(AccuracyWarning, match="basis of its own sample"):
        curve.carry(np.array(terms["f"]) * np.sign(random_matrix(4, 12, P)))


@pytest.mark.parametrize("damping", [0, 6])
def test_modes_pass_through_crossings(damping):
    nodes, queries = problems.sobol(2, 40), np.random.default_rng(99).uniform(0.05, 0.95, (30, 2))
    modes, values = zip(*(problems.strings(u, damping) for u in nodes), strict=True)
    curve = ManifoldInterpolator(nodes, modes * np.logspace(-9, 9, 4), extrapolate=True)
    found = pickle.loads(pickle.dumps(curve.modes(values)))
    (ours, mix), truth = found(queries), [problems.strings(u, damping) for u in queries]
    errors = relative_errors(ours, [x[1] for x in truth])
    assert np.median(errors) < 3e-6 and errors.max() < 3e-5
    assert (errors < 10 * found.error_estimate(queries)).all()
    cosines = np.einsum("qnp,qnp->qp", (curve(queries) @ mix).conj(), [x[0] for x in truth])
    np.testing.assert_allclose(np.abs(cosines), 1, atol=1e-6)
    assert np.iscomplexobj(mix) == np.iscomplexobj(ours) == bool(damping)


def test_singular_values_order_the_columns_by_energy():
    def pod(s):
        snapshots = np.exp(-np.square(np.linspace(-4, 8, 200)[:, None] - (1 + s) * NODES))
        modes, values, _ = np.linalg.svd(snapshots, full_matrices=False)
        return modes[:, :6], values[:6]

    bases, values = zip(*map(pod, NODES), strict=True)
    curve = ManifoldInterpolator(NODES, bases)
    found, mix = curve.modes(values)(0.37)
    assert values[0][0] > 1e3 * values[0][-1]
    np.testing.assert_allclose(found, pod(0.37)[1], rtol=1e-6)
    np.testing.assert_allclose(np.abs((curve(0.37) @ mix).T @ pod(0.37)[0]), np.eye(6), atol=1e-6)


def test_real_modes_that_are_not_orthogonal_stay_real():
    model = Model()
    curve = ManifoldInterpolator(NODES, [model.basis(s) for s in NODES])
    values, mix = curve.modes([[1 + s, 2 - s, 5] for s in NODES])(0.8)
    np.testing.assert_allclose(values, [1.2, 1.8, 5], atol=1e-6)
    expected = model.basis(0.8)[:, [1, 0, 2]]
    cosines = np.sum(curve(0.8) @ mix * expected, axis=0) / np.linalg.norm(expected, axis=0)
    assert np.isrealobj(mix) and np.allclose(np.abs(cosines), 1)


def test_values_that_do_not_belong_to_their_columns_warn():
    curve = ManifoldInterpolator(NODES, [Model().basis(s) for s in NODES])
    with pytest.warns(AccuracyWarning, match="belongs to its own column.*crosses the next"):
        curve.modes(np.random.default_rng(0).permuted(np.tile([1, 2, 3], (16, 1)), axis=1))


def test_conjugate_pairs_keep_the_samples_order():
    solver, queries = first_by(flutter, np.abs, 4), np.linspace(0.01, 0.29, 40)
    nodes, values, modes = solved(solver, 0.3 * NODES)
    found = ManifoldInterpolator(nodes, modes).modes(values)(queries)[0]
    np.testing.assert_allclose(found, true_values(solver, queries), atol=1e-6)


def test_the_estimate_of_nearly_parallel_modes_has_their_condition():
    def matrix(u):
        turn = problems.rotations([u[0] / 5, 0], 8)
        steep = 30 * np.triu(np.ones((8, 8)), 1) + np.diag(np.arange(8) * (1 + 0.3 * u[0]))
        return turn @ steep @ turn.T

    nodes, values, modes = solved(first_by(matrix, np.real, 4), NODES)
    with unwarned():
        found = ManifoldInterpolator(nodes, np.real(modes)).modes(np.real(values))
    queries = np.linspace(0.02, 0.98, 20)
    errors = relative_errors(found(queries)[0], np.outer(1 + 0.3 * queries, np.arange(4)))
    assert (errors < 10 * found.error_estimate(queries)).all()


def test_an_optimisers_small_step_gives_the_slope_of_the_values():
    nodes, places = problems.sobol(2, 40), np.random.default_rng(0).uniform(0.2, 0.8, (9, 2))
    modes, values = zip(*map(problems.strings, nodes), strict=True)
    found, step = ManifoldInterpolator(nodes, modes).modes(values), np.array([1e-8, 0])
    rises = [problems.strings(u + 1e3 * step)[1] - problems.strings(u)[1] for u in places]
    ours = found(places + step)[0] - found(places)[0]
    assert np.median(relative_errors(1e3 * ours, rises)) < 1e-2


ONES = np.ones((16, P, P))
WITH_NAN = np.where(np.arange(16)[:, None] == 5, np.nan, ONES[:, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda curve: curve.carry(ONES[1:]), "16 samples, but matrices has 15"),
        (
            lambda curve: curve.carry({"K": ONES, "f": WITH_NAN}),
            r"matrices\['f'\]\[5\] contains NaN",
        ),
        (
            lambda curve: curve.carry([*ONES[1:], np.ones((2, 2))]),
            r"matrices\[15\] has shape \(2, 2\)",
        ),
        (lambda curve: curve.carry(ONES[:, 0], two_sided=True), "two_sided=True needs"),
        (lambda curve: curve.carry({}), "empty dict"),
        (lambda curve: curve.modes(ONES), r"eigenvalues\[0\] has shape \(3, 3\)"),
        (lambda curve: curve.modes(WITH_NAN), r"eigenvalues\[5\] contains NaN"),
        (lambda curve: curve.reduce({"K": np.eye(N), "f": np.ones(7)}), r"K\['f'\] has shape"),
        (lambda curve: curve.reduce(np.eye(N)).error_estimate(0.3), "on the curve"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(ManifoldInterpolator(NODES, [Model().basis(s) for s in NODES]))


def test_samples_without_a_basis_and_old_files_say_why_they_cannot_carry():
    curve = ManifoldInterpolator(NODES, [projector(Model().basis(s)) for s in NODES])
    with pytest.raises(ValueError, match="no basis"):
        curve.carry(ONES)
    saved = Path(__file__).parents[1] / "storage" / "saved"
    for path in saved / "v1" / "lagrange.npz", saved / "v2" / "kernel.npz":
        with pytest.raises(ValueError, match="Fit the curve again"):
            ManifoldInterpolator.load(path).modes(ONES[0])
