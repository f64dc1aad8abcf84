import io
import sys
from dataclasses import replace

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator, compare
from grass_mv.experiments.problems import Rotation, Transcendental, chebyshev_nodes
from tests.support import Surface, errors, grid

PROBLEM, NODES, AT = Transcendental(40, 3), chebyshev_nodes(8), np.linspace(0.05, 0.95, 7)
POINTS, VELOCITIES = PROBLEM.sample(NODES)


def test_rows_hold_what_the_same_options_give(capsys):
    calls = []
    report = compare(
        NODES, POINTS, VELOCITIES, truth=lambda s: calls.append(s) or PROBLEM(s), at=AT
    )
    assert calls == AT.tolist() and capsys.readouterr() == ("", "")
    assert len(report.rows) == 5 * 7 + 1 and report.rows[-1].coordinates == "auto"
    assert {
        (row.hermite, row.degree) for row in report.rows[:-1] if row.polynomial != "kernel"
    } == {(False, 7), (True, 15)}
    row = next(x for x in report.rows if (x.coordinates, x.polynomial) == ("normal", "v+a"))
    expected = errors(
        ManifoldInterpolator(NODES, POINTS, coordinates="normal", stencil="all")(AT),
        PROBLEM.sample(AT)[0],
    )
    assert (row.max_error, row.median_error) == pytest.approx((expected.max(), np.median(expected)))
    assert report.best.max_error == min(x.max_error for x in report.rows) and report.best.hermite
    verdict, table = str(report).split("\n\n")
    assert verdict.split() == report.verdict.split()
    assert (
        len({len(line) for line in table.splitlines()}) == 1 and len(table.splitlines()[0]) <= 100
    )


@pytest.mark.filterwarnings("ignore::grass_mv.AccuracyWarning")
def test_without_truth_each_interior_sample_is_left_out():
    report = compare(
        NODES[::-1], POINTS[::-1], coordinates=["normal"], polynomials="v+a", stencils=[2]
    )
    misses = [
        errors(
            ManifoldInterpolator(NODES[[i - 1, i + 1]], POINTS[[i - 1, i + 1]])(NODES[i]), POINTS[i]
        )
        for i in range(1, 7)
    ]
    assert report.rows[0].max_error == pytest.approx(max(misses))


def test_a_failure_is_a_row_and_text_stays_text():
    class Broken:
        name = "<b>mine</b>"

        def to_coordinates(self, point, reference):
            raise RuntimeError("<script>alert(1)</script>")

        to_point = to_coordinates

    report = compare(
        NODES,
        POINTS * (np.arange(40) > 0)[:, None],
        coordinates=["local", Broken(), "normal"],
        polynomials=["v+a", "cv+a"],
    )
    local, _, broken, _, normal, needs_velocities, default = report.rows
    assert "ChartError" in local.failure and np.isnan(local.max_error)
    assert "alert" in broken.failure and "needs velocities" in needs_velocities.failure
    assert normal.failure is default.failure is None
    assert max(map(len, str(report).splitlines())) <= 100
    html = report._repr_html_()
    assert "<script>" not in html and "<b>" not in html and "&lt;script&gt;" in html


def test_several_parameters_with_an_inner_product():
    surface, nodes, weights = (
        Surface(),
        grid(chebyshev_nodes(6), chebyshev_nodes(6)),
        np.linspace(1, 9, 60),
    )
    points, at = surface.sample(nodes)[0], [[0.3, 0.4], [0.8, 0.1]]
    report = compare(
        nodes, points, truth=surface, at=at, coordinates=["normal"], inner_product=np.diag(weights)
    )
    root = np.sqrt(weights)[:, None]
    plain = ManifoldInterpolator(nodes, root * points, coordinates="normal", stencil="all")
    assert [row.polynomial for row in report.rows] == ["monomial", "v+a", "rbf", "kernel", "auto"]
    assert report.rows[1].max_error == pytest.approx(
        errors(plain(at), root * surface.sample(at)[0]).max()
    )
    assert max(row.orthogonality for row in report.rows) < 1e-13


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": POINTS * np.nan}, "NaN"),
        ({"coordinates": ["polar"]}, "unknown"),
        ({"at": AT}, "no truth"),
        ({"truth": lambda s: POINTS[0, 1:]}, "truth"),
    ],
)
def test_bad_input_is_an_error_not_a_table_of_failures(options, message):
    with pytest.raises(ValueError, match=message):
        compare(**{"nodes": NODES, "points": POINTS, **options})


def test_a_terminal_gets_progress_bars(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    pytest.importorskip("tqdm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    compare(NODES, POINTS, truth=PROBLEM, at=AT, coordinates=["normal"])
    ManifoldInterpolator.from_function(PROBLEM, (0, 1))
    assert "Comparing" in terminal.getvalue() and "Sampling" in terminal.getvalue()


MV, NORMAL = "mv-householder", "normal"


def verdict(f, charts=("mv-householder", "normal")):
    options = {"coordinates": charts, "polynomials": "v+a", "truth": f, "at": AT}
    return compare(NODES, [f(t) for t in NODES], **options).verdict


def test_the_verdict_says_who_wins_by_how_much_or_that_it_cannot_tell():
    first, second = np.eye(6)[:, :2], np.eye(6)[:, 2:4]
    on_a_line = verdict(lambda t: first + 3 * (t - NODES[3]) * second)
    assert "mv-householder with v+a" in on_a_line and "beats normal coordinates" in on_a_line
    assert "factor of" in on_a_line
    assert "normal coordinates win" in verdict(
        lambda t: np.cos(2 * t) * first + np.sin(2 * t) * second
    )
    assert "within the test's noise" in verdict(lambda t: first)
    assert "no normal coordinates ran" in verdict(PROBLEM, ["mv-householder"])


def test_the_verdict_starts_with_mv_coordinates_whoever_wins():
    problem, nodes = Rotation(20, 2, angle=2.5), np.linspace(0, 1, 10)
    report = compare(nodes, [problem(s) for s in nodes], truth=problem, polynomials="v+a")
    rows = {row.coordinates: row.max_error for row in report.rows}
    answer, overall = report.verdict.split(" The best of all is ")
    assert min(rows["smoothest"], rows["auto"]) < rows["normal"] < rows["mv-householder"] / 3
    assert "normal coordinates win: mv-householder with v+a" in answer
    assert (
        f"{float(f'{rows[MV] / rows[NORMAL]:.2g}'):g}" in answer and report.best.in_words in overall
    )


@pytest.mark.parametrize(
    ("seconds", "quoted"),
    [((0.11, 0.1), ""), ((3e-4, 1e-4), ""), ((0.5, 0.1), "; it takes 5 times as long to fit")],
)
def test_a_ratio_of_times_is_quoted_only_above_noise(seconds, quoted):
    report = compare(NODES, POINTS, coordinates=[MV, NORMAL], polynomials="v+a")
    for index, time in enumerate(seconds):
        report.rows[index] = replace(report.rows[index], fit_seconds=time, evaluate_seconds=0.1)
    assert quoted in report.verdict and ("as long" in report.verdict) == bool(quoted)


@pytest.mark.filterwarnings("ignore::grass_mv.AccuracyWarning")
def test_a_sample_is_predicted_as_the_constructor_would():
    for row in compare(NODES, POINTS, coordinates="smoothest", polynomials="kernel").rows:
        options = {
            "coordinates": row.coordinates,
            "polynomial": row.polynomial,
            "stencil": row.stencil,
        }
        rests = [(np.delete(NODES, i), np.delete(POINTS, i, axis=0)) for i in range(1, 7)]
        found = [
            ManifoldInterpolator(*x, **options)(s) for x, s in zip(rests, NODES[1:], strict=False)
        ]
        assert row.max_error == pytest.approx(errors(np.array(found), POINTS[1:7]).max(), rel=1e-3)
