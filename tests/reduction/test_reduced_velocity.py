"""`Reduced.velocity`, against differences of the results and of the true model."""

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator
from tests.problems import sobol
from tests.reduction.test_carry import Model, N
from tests.support import Surface, adjoint, random_matrix, unwarned

QUERIES = np.array([0.113, 0.52, 0.871])
CURVES = {
    "plain": (Model(), {}),
    "complex": (Model(complex_=True), {"stencil": 9}),
    "hermite": (Model(), {"hermite": True, "stencil": 4}),
    "a mass": (Model(), {"inner_product": np.linspace(1, 50, N)}),
    "normal": (Model(complex_=True), {"coordinates": "normal", "stencil": 8}),
    "a period": (Model(True, 2 * np.pi), {"period": 1, "nodes": np.linspace(0, 1, 41)}),
    "a log scale": (Model(), {"scale": "log", "nodes": np.geomspace(0.1, 1, 20)}),
}


def slope(f, s, step=1e-4):
    near, far = (f(s + k * step) - f(s - k * step) for k in (1, 2))
    return (8 * near - far) / (12 * np.linalg.norm(step))


def assert_close(found, expected, share=1e-5):
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() <= share * np.abs(expected).max()


@pytest.mark.parametrize("case", CURVES)
def test_velocities_are_the_derivatives_of_the_results(case):
    model, options = CURVES[case]
    curve, terms = model.fit(**options)
    for reduced in curve.reduce(model.operators(0)), curve.carry(terms):
        for key, found in reduced.velocity(QUERIES).items():
            assert_close(found, slope(lambda s, f=reduced, key=key: f(s)[key], QUERIES))
        assert reduced.velocity(0.3)["f"].shape == (3,) and reduced.velocity([])["K"].shape == (
            0,
            3,
            3,
        )


@pytest.mark.parametrize("kind", ["real", "complex", "decades"])
def test_the_velocity_of_modes(kind):
    model, nodes = Model(complex_=kind == "complex"), np.linspace(0, 1, 16)

    def values(s):
        real = np.array([1 + s, 3 - s * s / 2, 5 + np.sin(s)]).T
        return {"real": real, "complex": real + 1j * real**2, "decades": np.exp(3 * real)}[kind]

    modes = ManifoldInterpolator(nodes, [model.basis(s) for s in nodes]).modes(values(nodes))
    of_values, of_mix = modes.velocity(QUERIES)
    assert_close(of_values, slope(values, QUERIES), 1e-4)
    assert_close(of_mix, slope(lambda s: modes(s)[1], QUERIES, 1e-3), 1e-3)


@pytest.mark.parametrize("by", ["reduce", "carry"])
def test_the_gradient_of_an_output_is_that_of_the_true_model(by):
    """The basis spans the true solution, so the reduced output is the true one."""
    surface, nodes, u = Surface(30, 2), sobol(2, 90), np.array([0.4, 0.6])
    first, second = (x @ x.T / 30 + np.eye(30) for x in random_matrix(0, 2, 30, 30))
    load, sensor = random_matrix(1, 2, 30)

    def solution(u):
        return np.linalg.solve(first + u[0] * u[1] * second, load)

    bases = np.array([np.column_stack([solution(u), surface(u)]) for u in nodes])
    curve = ManifoldInterpolator(nodes, bases)
    terms = {"first": first, "second": second, "load": load, "sensor": sensor}
    own = {key: adjoint(bases) @ x @ bases if x.ndim > 1 else x @ bases for key, x in terms.items()}
    reduced = curve.reduce(terms) if by == "reduce" else curve.carry(own)
    at, rates = reduced(u), reduced.velocity(u)
    matrix = at["first"] + u[0] * u[1] * at["second"]
    d_matrix = rates["first"] + u[0] * u[1] * rates["second"] + u[::-1, None, None] * at["second"]
    state, dual = np.linalg.solve(matrix, at["load"]), np.linalg.solve(matrix, at["sensor"])
    gradient = rates["sensor"] @ state + (rates["load"] - d_matrix @ state) @ dual
    expected = [slope(lambda u: sensor @ solution(u), u, 1e-3 * step) for step in np.eye(2)]
    assert_close(gradient, np.array(expected))


def test_carry_honours_a_named_scale(tmp_path):
    """These loads are smooth in log s, which carry would find if nothing were named."""
    nodes, basis = np.geomspace(1, 1000, 12), np.eye(5)[:, :2]
    ManifoldInterpolator(nodes, [basis] * 12, scale="log").save(tmp_path / "curve")
    on_log = ManifoldInterpolator.load(tmp_path / "curve")
    on_linear = ManifoldInterpolator(nodes, [basis] * 12, scale="linear")
    with unwarned():
        misses = [
            np.abs(curve.carry(np.outer(np.log(nodes), [1, 2]))(500.0)[0] - np.log(500))
            for curve in (on_linear, on_log)
        ]
    assert 10 * misses[1] < misses[0]
