import ast
import doctest
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

import grass_mv

LAYERS = [
    *("__main__", "experiments", "comparison", "geomstats", "pymanopt"),
    *("interpolator", "reduced", "predictor", "prediction", "sampling"),
    *("carrying", "fitting"),
    *("reporting", "storage", "selection", "samples", "curves", "distance", "inputs"),
    *("embeddings", "coordinates", "polynomials", "tall", "geometry"),
]


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_import_needs_no_extra():
    loaded = run("import sys, grass_mv; print(*sys.modules)").stdout.split()
    assert "grass_mv" in loaded
    assert not {"geomstats", "pymanopt", "matplotlib", "dask", "tqdm"} & set(loaded)


@pytest.mark.parametrize(
    ("absent", "code", "extra"),
    [
        ("geomstats", "import grass_mv.geomstats", "geomstats"),
        ("pymanopt", "import grass_mv.pymanopt", "pymanopt"),
        ("matplotlib", "from grass_mv.__main__ import main; main([])", "plot"),
    ],
)
def test_a_missing_extra_is_named(absent, code, extra):
    result = run(f"import sys; sys.modules['{absent}'] = None; {code}")
    assert result.returncode and f"grass-mv[{extra}]" in result.stderr


def test_imports_point_one_way():
    root = Path(grass_mv.__file__).parent
    for path in root.rglob("*.py"):
        layer = path.relative_to(root).with_suffix("").parts[0]
        modules = [
            x.module
            for x in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(x, ast.ImportFrom)
        ]
        used = {name.split(".")[1] for name in modules if name.startswith("grass_mv.")}
        if layer in LAYERS:
            assert not used & set(LAYERS[: LAYERS.index(layer)]), path
        assert layer != "coordinates" or "polynomials" not in used
        assert layer != "polynomials" or "geometry" not in used


def test_a_constant_has_one_meaning():
    homes = defaultdict(list)
    for path in Path(grass_mv.__file__).parent.rglob("*.py"):
        for statement in ast.parse(path.read_text("utf-8")).body:
            for target in getattr(statement, "targets", []):
                names = [x.id for x in ast.walk(target) if isinstance(x, ast.Name)]
                for name in filter(str.isupper, names):
                    homes[name].append(path.name)
    assert homes and {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


@pytest.mark.parametrize("name", ["ManifoldInterpolator", "Predictor", "subspace_error"])
def test_docstring_examples(name):
    example = doctest.DocTestParser().get_doctest(
        getattr(grass_mv, name).__doc__, dict(vars(grass_mv)), name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
