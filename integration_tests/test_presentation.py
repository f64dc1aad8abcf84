"""Plots, tables and the command line."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from grass_mv import AccuracyWarning, ManifoldInterpolator, ModeInterpolator, compare
from grass_mv.__main__ import main
from grass_mv.experiments.problems import Rotation, Transcendental, chebyshev_nodes
from tests.eigenproblems import by_index, first_by, flutter, solved
from tests.problems import sobol
from tests.support import Surface, grid

PROBLEM, NODES = Transcendental(30, 3), chebyshev_nodes(9)
POINTS = PROBLEM.sample(NODES)[0]


@pytest.fixture(autouse=True)
def headless():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_the_plot_of_a_curve_shows_its_estimate():
    nodes = np.linspace(0, 1, 40)
    curve = ManifoldInterpolator(nodes, Rotation().sample(nodes)[0])
    figure = curve.plot()
    figure.canvas.draw()
    assert figure.axes[0].lines[0].get_ydata().max() == pytest.approx(
        curve.diagnostics.error_estimate
    )
    for axes in figure.axes:
        assert axes.get_legend().get_window_extent().x0 >= axes.get_window_extent().x1
        assert not any(line.get_label().startswith("_") for line in axes.lines)


def test_a_log_scale_gets_a_log_axis():
    curve = ManifoldInterpolator(10 ** (5 * NODES), POINTS)
    assert {axes.get_xscale() for axes in curve.plot().axes} == {"log"}


def test_the_plot_of_a_surface_maps_its_estimate():
    # On a symmetric grid, rounding would decide which of two probes is nearer to a cell.
    nodes = grid(NODES**1.1, NODES**0.9)
    curve = ManifoldInterpolator(nodes, Surface().sample(nodes)[0])
    shown = curve.plot().axes[0].collections[0].get_array().reshape(60, 60)
    cells = np.stack(np.meshgrid(*[(np.arange(60) + 0.5) / 60] * 2), axis=-1)
    np.testing.assert_allclose(shown, curve.error_estimate(cells), rtol=1e-6)


def test_a_map_shows_the_warning_level_and_counts_parameters_as_messages_do():
    nodes = grid(NODES, NODES)
    axes, bar = ManifoldInterpolator(nodes, Surface().sample(nodes)[0]).plot().axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("parameter 0", "parameter 1")
    assert list(bar.lines[0].get_ydata()) == [1e-2, 1e-2]
    assert bar.get_ylim()[0] < 1e-2 < bar.get_ylim()[1]


def test_a_kernel_has_no_degree():
    report = compare(NODES, POINTS, truth=PROBLEM, coordinates="smoothest", polynomials="kernel")
    assert report.rows[0].degree is None and repr(report).splitlines()[-2].split()[4] == "-"


def test_more_parameters_get_a_cut_each():
    nodes = sobol(5, 40)
    assert len(ManifoldInterpolator(nodes, [PROBLEM(u.mean() / 9) for u in nodes]).plot().axes) == 5


@pytest.mark.filterwarnings("ignore:Data has no positive")
def test_two_samples_can_be_plotted():
    figure = ManifoldInterpolator([0, 1], POINTS[:2]).plot()
    figure.canvas.draw()
    assert len(figure.axes) == 3


def test_a_report_plots_and_goes_into_pandas():
    report = compare(
        pd.Series(NODES, index=range(9, 0, -1)), POINTS, truth=PROBLEM, at=pd.Index([0.7, 0.2])
    )
    figure, table = report.plot(), pd.DataFrame(report.rows)
    figure.canvas.draw()
    assert list(figure.axes[0].lines[1].get_xdata()) == sorted(table["max_error"])


def test_pandas_dates_are_refused():
    for dates in (
        pd.date_range("2020", periods=9),
        pd.Series(pd.date_range("2020", periods=9, tz="UTC")),
    ):
        with pytest.raises(ValueError, match="dates"):
            ManifoldInterpolator(dates, POINTS)


def test_main_job(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main([])
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if line.startswith("  ")]
    geodesics, paper, defaults, derivatives = (float(row[-3]) for row in rows[1:])
    assert derivatives < defaults < 1e-4 * min(geodesics, paper)
    assert plt.imread("helmholtz_error.png").std() > 0


@pytest.mark.sweep
def test_paper(tmp_path):
    main(["paper", "--output", str(tmp_path / "new")])
    assert len(list((tmp_path / "new").glob("*.png"))) == 4
    assert "2.72e+08" in (tmp_path / "new" / "paper_tables.md").read_text()


def test_an_output_that_is_a_file_is_reported(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SystemExit, match="file"):
        main(["--output", str(tmp_path / "file")])


@pytest.mark.parametrize("d", [1, 2, 3])
def test_arrays_are_plotted(d):
    nodes = np.random.default_rng(0).random((60, d))
    curve = ManifoldInterpolator(nodes, np.exp(nodes.sum(axis=1)), manifold="euclidean")
    assert curve.plot().axes


def test_a_campbell_diagram_has_a_colour_for_each_branch_and_the_samples_as_dots():
    solver = by_index(lambda u: np.diag([u[0], 1 - u[0], 3]), 0, 3)
    (axes,) = ModeInterpolator(*solved(solver, NODES)).plot().axes
    *branches, dots = axes.lines
    assert len({line.get_color() for line in branches}) == 3
    np.testing.assert_allclose(*branches[0].get_data(), atol=1e-4)
    np.testing.assert_allclose(np.unique(dots.get_xdata()), np.sort(NODES), atol=1e-9)


def test_complex_values_get_a_diagram_for_each_part():
    spectrum = ModeInterpolator(*solved(first_by(flutter, np.abs, 4), 0.3 * NODES))
    assert [x.get_ylabel() for x in spectrum.plot().axes] == ["imaginary part", "real part"]


def test_maps_show_where_the_samples_went_and_where_f_failed():
    def fragile(u):
        return by_index(lambda u: np.diag([u[0], u[1], 3]), 0, 3)(u) if u.sum() < 2 else np.nan

    options = {"rtol": 1e-2, "skip_failures": True}
    with pytest.warns(AccuracyWarning, match="f failed"):
        fits = (
            ModeInterpolator.from_function(fragile, [(0, 1)] * 2, **options),
            ManifoldInterpolator.from_function(
                lambda u: [1, fragile(u)[0].sum()], [(0, 1)] * 2, **options
            ),
        )
    for fitted in fits:
        drawn = {x.get_label(): x.get_xydata() for axes in fitted.plot().axes for x in axes.lines}
        assert np.array_equal(drawn["nodes"], fitted.nodes) and drawn["failed"].tolist() == [[1, 1]]


def test_the_grid_and_the_plot_show_every_chart_and_the_grid_each_failure():
    report = compare(NODES, POINTS, truth=PROBLEM, at=[0.2, 0.7], polynomials=["v+a", "cv+a"])
    charts, (errors, *others) = [row.coordinates for row in report.rows[:-1:2]], report.grid().axes
    assert [x.get_text() for x in errors.get_yticklabels()] == charts and len(others) == 2
    cells = [" ".join(x.get_text().split()) for x in errors.texts]
    assert cells[::2] == [f"{row.max_error:.1e}" for row in report.rows[:-1:2]]
    assert all("needs velocities" in cell for cell in cells[1::2])
    assert len(report.plot().axes[1].lines) == len(charts) + 1 == 6
