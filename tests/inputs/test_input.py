"""Data as people hold it, bad data, and how a curve behaves as an object."""

import io
import pickle
import sys
import tracemalloc
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from grass_mv import ManifoldInterpolator, progress
from grass_mv.experiments.problems import Transcendental, chebyshev_nodes
from tests.support import adjoint, errors, orthonormal, projector, unwarned

PROBLEM, NODES, QUERIES = Transcendental(30, 3), chebyshev_nodes(9), np.linspace(0, 1, 11)
POINTS, VELOCITIES = PROBLEM.sample(NODES)


def through_matlab(*arrays):
    file = io.BytesIO()
    savemat(file, {f"x{i}": array for i, array in enumerate(arrays)})
    file.seek(0)
    loaded = loadmat(file)
    return [loaded[f"x{i}"] for i in range(len(arrays))]


def cells(arrays):
    boxed = np.empty(len(arrays), object)
    boxed[:] = list(arrays)
    return boxed


FORMS = {
    "lists": lambda t, u, v: (t.tolist(), u.tolist(), v.tolist()),
    "generators": lambda t, u, v: (iter(t), iter(u), iter(v)),
    "dictionary views": lambda t, *x: (
        dict.fromkeys(t).keys(),
        *(dict(enumerate(a)).values() for a in x),
    ),
    "read-only": lambda *x: [np.broadcast_to(a, a.shape) for a in x],
    "matrices": lambda t, *x: (np.matrix(t), *([np.matrix(a) for a in y] for y in x)),
    "big-endian": lambda *x: [a.astype(">f8") for a in x],
    "fortran": lambda *x: [np.asfortranarray(a) for a in x],
    "matlab stack": lambda t, u, v: through_matlab(t, np.moveaxis(u, 0, -1), np.moveaxis(v, 0, -1)),
    "matlab cells": lambda t, u, v: through_matlab(t[:, None], cells(u), cells(v)[:, None]),
    "singular values": lambda t, *x: (t, *(a * np.geomspace(1, 1e-15, a.shape[-1]) for a in x)),
    "huge": lambda t, u, v: (t, 1e200 * u, 1e200 * v),
    "reversed": lambda *x: [a[::-1] for a in x],
}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(("n", "p"), [(30, 3), (30, 9), (9, 3), (30, 1)])
@pytest.mark.parametrize("form", FORMS)
def test_same_result_as_clean_data(form, n, p):
    clean = NODES, *Transcendental(n, p).sample(NODES)
    found, expected = (
        ManifoldInterpolator(*x, coordinates="mv-householder") for x in (FORMS[form](*clean), clean)
    )
    np.testing.assert_allclose(found(QUERIES), expected(QUERIES), atol=1e-12)


@pytest.mark.parametrize("form", ["singular values", "huge"])
def test_the_defaults_give_the_same_subspaces_as_on_clean_data(form):
    clean = NODES, *Transcendental(30, 9).sample(NODES)
    found, expected = ManifoldInterpolator(*FORMS[form](*clean)), ManifoldInterpolator(*clean)
    assert errors(found(QUERIES), expected(QUERIES)).max() < 1e-9


@pytest.mark.parametrize("dtype", [np.float32, np.int16, np.complex64, np.longdouble])
def test_other_dtypes_are_computed_in_double_precision(dtype):
    nodes, points = (
        np.arange(9, dtype=np.uint8),
        (1000 * PROBLEM.sample(np.linspace(0, 1, 9))[0]).astype(dtype),
    )
    found, expected = (
        ManifoldInterpolator(nodes, points),
        ManifoldInterpolator(
            1.0 * nodes, points.astype(complex if np.iscomplexobj(points) else float)
        ),
    )
    assert found(2.5).dtype == expected(2.5).dtype and errors(found(2.5), expected(2.5)) < 1e-7
    # A kernel magnifies the rounding in which real and complex products differ; a polynomial does
    # not.
    as_given, as_complex = (
        ManifoldInterpolator(nodes, x, polynomial="v+a") for x in (points, points.astype(complex))
    )
    np.testing.assert_allclose(as_given(2.5), as_complex(2.5), atol=1e-13)


def test_vectors_with_arbitrary_signs_are_lines():
    vectors = POINTS[..., 0] * np.array([1, -1, -1, 1, -1, 1, 1, -1, 1])[:, None]
    expected = ManifoldInterpolator(NODES, POINTS[..., :1])(QUERIES)
    for layout in vectors, list(vectors), vectors.T:
        found = ManifoldInterpolator(NODES, layout)(QUERIES)
        assert found.shape == (11, 30, 1) and errors(found, expected).max() < 1e-14


@pytest.mark.parametrize("n", [9, 12])
@pytest.mark.parametrize("matlab", [False, True])
def test_projectors_come_back_as_projectors(n, matlab):
    clean = ManifoldInterpolator(NODES, *Transcendental(n, 3, complex_=True).sample(NODES))

    def jets(s):
        half = clean.velocity(s) @ adjoint(clean(s))
        return projector(clean(s)), half + adjoint(half)

    curve = ManifoldInterpolator(
        NODES, *(np.moveaxis(x, 0, -1) if matlab else x for x in jets(NODES))
    )
    np.testing.assert_allclose((curve(QUERIES), curve.velocity(QUERIES)), jets(QUERIES), atol=1e-11)


def spoiled(index, value):
    points = list(POINTS)
    points[index] = value
    return points


@pytest.mark.parametrize(
    ("nodes", "points", "message"),
    [
        (NODES, spoiled(3, POINTS[3, :, :2]), r"points\[3\] has 2 columns.*keep 3 modes"),
        (NODES, spoiled(3, POINTS[3, 1:]), r"points\[3\] has shape.*mesh"),
        (NODES, POINTS.swapaxes(1, 2), "transpose"),
        (NODES, POINTS[1:], "9 nodes, but points has 8"),
        (NODES[::-1], spoiled(2, POINTS[2] * np.nan), r"points\[2\] contains NaN"),
        (
            NODES,
            orthonormal(POINTS) * np.r_[np.ones(8), np.inf][:, None, None],
            r"points\[8\] contains NaN",
        ),
        (NODES, spoiled(4, POINTS[4][:, [0, 1, 1]]), r"points\[4\] is rank-deficient"),
        (
            NODES,
            spoiled(4, POINTS[4] @ [[1, 0, 0.3], [0, 1, 0.7], [0, 0, 0]]),
            r"points\[4\] is rank-def",
        ),
        (NODES, spoiled(4, POINTS[4] * [1, 0, 1]), r"points\[4\] is rank-deficient"),
        (
            NODES,
            np.float32(spoiled(4, POINTS[4] @ [[1, 0, 0.3], [0, 1, 0.7], [0, 0, 0]])),
            "rank-def",
        ),
        (NODES, POINTS[:, :3], "not an orthogonal projector"),
        (NODES, np.ma.masked_greater(POINTS, 3), "masked"),
        (np.r_[NODES[:8], NODES[2]], POINTS, r"nodes\[2\] and nodes\[8\] are a repeated"),
        ([0, 0.3, 0.1 + 0.2], POINTS[:3], "repeated"),
        (np.r_[NODES[:8], np.nan], POINTS, r"nodes\[8\] is NaN"),
        ([str(t) for t in NODES], POINTS, r"nodes\[0\].*text"),
        ([date(2020, 1, i + 1) for i in range(9)], POINTS, r"nodes\[0\].*days"),
        (np.arange(9).astype("datetime64[D]"), POINTS, "dates"),
        ([0.0], POINTS[:1], "at least two"),
    ],
)
def test_bad_samples_are_named(nodes, points, message):
    with pytest.raises(ValueError, match=message):
        ManifoldInterpolator(nodes, points)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (None, "is None"),
        (spoiled(2, None), r"points\[2\] is None"),
        (PROBLEM, "from_function"),
        (spoiled(2, {"basis": POINTS[2]}), "struct or dictionary"),
        (through_matlab({"basis": POINTS})[0], "struct or dictionary"),
        ([Future()] * 9, "Pass its result"),
        ([list(x) for x in np.ma.masked_greater(POINTS, 3)], "masked"),
        (cells(np.ma.masked_greater(POINTS, 3)), "masked"),
        (np.zeros((9, 3, 3)), "not an orthogonal projector"),
        (np.full((9, 3, 3), np.nan), "NaN"),
    ],
)
def test_only_dates_and_text_are_called_that(points, message):
    with pytest.raises(ValueError, match=message) as caught:
        ManifoldInterpolator(NODES, points)
    assert "dates" not in str(caught.value)


def test_bad_velocities_are_named():
    with pytest.raises(ValueError, match=r"velocities\[0\] has shape"):
        ManifoldInterpolator(NODES, POINTS, VELOCITIES[..., :2])
    with pytest.raises(ValueError, match=r"velocities\[8\] contains NaN"):
        ManifoldInterpolator(NODES, POINTS, VELOCITIES * np.r_[np.ones(8), np.nan][:, None, None])


def test_queries():
    curve = ManifoldInterpolator(0.3 * NODES, POINTS)
    np.testing.assert_array_equal(curve(0.1 + 0.2), curve(0.3))
    assert curve([]).shape == curve.velocity([]).shape == (0, 30, 3)
    assert curve(np.zeros((2, 4))).shape == (2, 4, 30, 3)
    for bad, message in [
        (0.3001, "extrapolate=True"),
        ([0, np.nan], "NaN"),
        (0.1j, "complex"),
        ("0.1", "text"),
    ]:
        with pytest.raises(ValueError, match=message):
            curve(bad)
    beyond = ManifoldInterpolator(NODES, POINTS, VELOCITIES, extrapolate=True)(1.02)
    assert errors(beyond, PROBLEM(1.02)) < 1e-5


@pytest.fixture(scope="module", params=[(30, "all"), (30, 4), (200, "all"), (200, 4)])
def curve(request):
    n, stencil = request.param
    with unwarned():
        return ManifoldInterpolator(NODES, Transcendental(n, 3).sample(NODES)[0], stencil=stencil)


def test_the_order_of_queries_does_not_matter(curve):
    queries = np.random.default_rng(0).random(40)
    for f in curve, curve.velocity:
        np.testing.assert_allclose(f(queries), [f(s) for s in queries], atol=1e-12)


def test_out(curve, tmp_path):
    queries = np.random.default_rng(0).random((2, 5))
    expected = curve(queries)
    targets = (
        np.zeros_like(expected),
        np.zeros(expected.shape, order="F"),
        np.memmap(tmp_path / "u", float, "w+", shape=expected.shape),
    )
    for out in targets:
        assert curve(queries, out=out) is out
        np.testing.assert_allclose(out, expected, atol=1e-14)
    with pytest.raises(ValueError, match="float64"):
        curve(queries, out=np.zeros_like(expected, np.float32))


def test_pickles_and_serves_threads(curve):
    copy, queries = pickle.loads(pickle.dumps(curve)), np.random.default_rng(0).random((30, 3))
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(copy, queries)), [curve(s) for s in queries])
    assert copy.diagnostics == curve.diagnostics


@pytest.mark.parametrize("stencil", ["all", 3])
def test_inputs_and_curve_are_independent(stencil):
    nodes, points = NODES.copy(), orthonormal(POINTS)
    with unwarned():
        curve = ManifoldInterpolator(nodes, points, stencil=stencil)
    np.testing.assert_array_equal(points, orthonormal(POINTS))
    nodes[:], points[:], curve(NODES[4])[:] = 0, 0, 0
    assert errors(curve(NODES), POINTS).max() < 1e-14
    with pytest.raises(ValueError, match="read-only"):
        curve.nodes[0] = 1


@pytest.mark.parametrize("chart", ["auto", "normal", "maxvol", "local"])
def test_no_square_matrix_is_formed(chart):
    points = Transcendental(20_000, 2).sample(NODES)[0]
    tracemalloc.start()
    with unwarned():
        ManifoldInterpolator(NODES, points, coordinates=chart, stencil="all").velocity(0.3)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * 20_000**2 / 100


def test_wide_bases_take_a_few_times_their_own_memory():
    nodes = np.linspace(0, 1, 20)
    points = Transcendental(150, 120).sample(nodes / 100)[0]
    tracemalloc.start()
    with unwarned():
        ManifoldInterpolator(nodes, points)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10 * points.nbytes + 50e6


def test_a_long_fit_shows_progress_on_a_terminal_only(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(progress, "PATIENCE", 0)
    for stream in object(), None, (terminal := Terminal()):
        monkeypatch.setattr(sys, "stderr", stream)
        ManifoldInterpolator(NODES, POINTS)
    assert "Fitting" in terminal.getvalue()


def test_a_long_list_of_bad_samples_is_cut_short_and_leaves_the_user_some():
    points = np.where(np.eye(40), np.nan, 1)
    with pytest.raises(ValueError, match=r"points\[11\] and 28 more.*Fill those entries in"):
        ManifoldInterpolator(np.arange(40), points, manifold="euclidean")
