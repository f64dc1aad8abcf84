"""Run the examples, and every block of Python in the README and the manual."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda x: x.name)
def test_a_pages_code_runs_and_prints_what_it_says(page, capsys):
    code = "\n".join(blocks(page))
    exec(compile(code, str(page), "exec"), {"__name__": "page"})
    printed = capsys.readouterr().out.splitlines()
    promised = re.findall(r"^ *print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert promised and [line for line in printed if line in promised] == promised


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / (name or page.name)
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def figures(text, label):
    line = next(line for line in text.splitlines() if label in line)
    return [float(x) for x in re.findall(r"\d[\d.]*(?:e-\d+)?", line)]


SLOW_EXAMPLES = "molecular_dynamics", "frequency_sweep", "scf_scans", "design_map"
EXAMPLES = {
    "geomstats_workflow": lambda text: figures(text, "explain")[0] > 90,
    "geomstats_compare": lambda text: figures(text, "Best")[0] < 1e-6,
    "pymanopt_sweep": lambda text: figures(text, "nearest")[1] > figures(text, "nearest")[0] / 2,
    "fem_reduced_model": lambda text: (
        10 * figures(text, "interpolated")[0]
        < min(figures(text, x)[0] for x in ("nearest", "global"))
    ),
    "band_path": lambda text: figures(text, "largest error")[0] < 1e-4,
    "pymor_model": lambda text: 10 * figures(text, "interpolated")[0] < figures(text, "nearest")[0],
    "molecular_dynamics": lambda text: (
        max(figures(text, x)[0] for x in ("by time", "by overlap"))
        < figures(text, "ASPC")[0]
        < figures(text, "previous")[0]
    ),
    "scf_scans": lambda text: all(
        figures(text, scan)[2] < 0.7 * min(figures(text, scan)[:2])
        for scan in ("restricted", "unrestricted", "torsion")
    ),
    "pymanopt_continuation": lambda text: (
        figures(text, "predictor")[0] < 0.6 * figures(text, "previous")[0]
    ),
    "reduced_matrices": lambda text: (
        100 * figures(text, "carried")[0] < min(figures(text, x)[0] for x in ("as they", "nearest"))
    ),
    "frequency_sweep": lambda text: (
        figures(text, "grass")[0] < 1e-5 < 1 < figures(text, "spline")[0]
        and figures(text, "solves")[0] < 30
        and figures(text, "solves")[1] == 11
    ),
    "design_map": lambda text: (
        figures(text, "optimum")[2] < 0.95 * figures(text, "start")[2]
        and figures(text, "optimum")[1] == pytest.approx(figures(text, "optimum")[2], rel=1e-3)
    ),
    "campbell_diagram": lambda text: all(
        30 * figures(text, "ModeInterpolator")[0] < figures(text, x)[0]
        for x in ("tracked", "sorted")
    ),
    "grid_search": lambda text: (
        100 * figures(text, "ManifoldRegressor")[0] < figures(text, "GeodesicRegression")[0]
    ),
    "classify_subspaces": lambda text: figures(text, "MVCoordinates")[0] > 0.9,
    "design_optimisation": lambda text: (
        figures(text, "reduced")[:2] == pytest.approx(figures(text, "full")[:2], abs=2e-3)
    ),
    "compare_charts": lambda text: (
        text.startswith("MV against normal") and "The best of all" in " ".join(text.split())
    ),
    "band_structure": lambda text: (
        figures(text, "Ritz")[0]
        < figures(text, "ModeInterpolator")[0]
        < min(figures(text, x)[0] for x in ("Fourier", "sorted")) / 10
    ),
    "two_level_preconditioner": lambda text: (
        figures(text, "interpolated")[0]
        < min(1.1 * figures(text, "exact")[0], 0.9 * figures(text, "fixed")[0])
    ),
}


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(x, id=x.stem, marks=[pytest.mark.sweep] * (x.stem in SLOW_EXAMPLES))
        for x in sorted((ROOT / "docs" / "examples").glob("*.py"))
    ],
)
def test_an_example_shows_what_it_claims(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    assert EXAMPLES[path.stem](capsys.readouterr().out)
    assert "savefig" not in path.read_text("utf-8") or Path(f"{path.stem}.png").exists()
