import ast
import copy
import doctest
import inspect
import pickle
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest

import grass_mv

LAYERS = [
    *("__main__", "experiments", "__init__", "comparison", "geomstats", "pymanopt", "sklearn"),
    *("interpolator", "mode_interpolator", "reduced", "predictor", "prediction", "sampling"),
    *("scoring", "carrying", "resonances", "fitting"),
    *("reporting", "reduction", "spectra", "selection", "methods", "samples", "curves"),
    *("storage", "distance", "inputs"),
    *("embeddings", "coordinates", "polynomials", "tall", "triangular", "geometry"),
]


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_import_needs_no_extra():
    loaded = run("import sys, grass_mv; print(*sys.modules)").stdout.split()
    assert "grass_mv" in loaded
    assert not {"geomstats", "pymanopt", "sklearn", "matplotlib", "dask", "tqdm"} & set(loaded)


@pytest.mark.parametrize(
    ("absent", "code", "extra"),
    [
        ("geomstats", "import grass_mv.geomstats", "geomstats"),
        ("pymanopt", "import grass_mv.pymanopt", "pymanopt"),
        ("sklearn", "import grass_mv.sklearn", "sklearn"),
        ("matplotlib", "from grass_mv.__main__ import main; main([])", "plot"),
    ],
)
def test_a_missing_extra_is_named(absent, code, extra):
    result = run(f"import sys; sys.modules['{absent}'] = None; {code}")
    assert result.returncode and f"grass-mv[{extra}]" in result.stderr


def imports():
    """Return for each module the modules of the package that it imports, in any form or place."""
    root = Path(grass_mv.__file__).parent
    paths = {".".join(x.relative_to(root).with_suffix("").parts): x for x in root.rglob("*.py")}
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    found = {}
    for module, path in paths.items():
        names = []
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, path
                names += [f"{node.module}.{alias.name}" for alias in node.names]
        ours = [name.removeprefix("grass_mv.") for name in names if name.startswith("grass_mv.")]
        owners = (name if name in paths else name.rpartition(".")[0] for name in ours)
        found[module] = {owner or "__init__" for owner in owners}
    return found


def test_imports_point_one_way():
    for module, imported in imports().items():
        layer, used = module.split(".")[0], {name.split(".")[0] for name in imported}
        # A module that is in no layer is a helper, which lies below them all.
        above = LAYERS[: LAYERS.index(layer)] if layer in LAYERS else LAYERS
        assert not used & set(above), module
        assert layer != "coordinates" or "polynomials" not in used
        assert layer != "polynomials" or "geometry" not in used


def test_no_modules_import_each_other_in_a_circle():
    graph = imports()
    assert (
        "storage.files" in graph["interpolator"]
    )  # It is imported as `from package import module`.
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


def test_an_upgrade_knows_no_live_class():
    for module, imported in imports().items():
        if module.startswith("storage.legacy"):
            assert not {name.split(".")[0] for name in imported} & set(
                LAYERS[: LAYERS.index("storage")]
            )
            assert not any(name.startswith("inputs") for name in imported), module


def test_a_constant_has_one_meaning():
    homes = defaultdict(list)
    for path in Path(grass_mv.__file__).parent.rglob("*.py"):
        for statement in ast.parse(path.read_text("utf-8")).body:
            for target in getattr(statement, "targets", []):
                names = [x.id for x in ast.walk(target) if isinstance(x, ast.Name)]
                for name in filter(str.isupper, names):
                    homes[name].append(path.name)
    assert homes and {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


@pytest.mark.parametrize(
    "name", ["ManifoldInterpolator", "ModeInterpolator", "Predictor", "subspace_error"]
)
def test_docstring_examples(name):
    example = doctest.DocTestParser().get_doctest(
        getattr(grass_mv, name).__doc__, dict(vars(grass_mv)), name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_all_text_that_can_be_printed_is_ascii():
    """Output that is redirected on Windows is often encoded as cp1252."""
    found = []
    for path in Path(grass_mv.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        constants = (x for x in nodes if isinstance(x, ast.Constant) and id(x) not in docstrings)
        found += [(path.name, x.value) for x in constants if not str(x.value).isascii()]
    assert not found


class NamedPredictor(grass_mv.Predictor):
    pass


def public_objects():
    nodes = np.linspace(0, 1, 8)
    bases = np.array([[[1], [s], [s * s]] for s in nodes / 4])
    curve = grass_mv.ManifoldInterpolator(nodes, bases)
    spectrum = grass_mv.ModeInterpolator(nodes, 1 + nodes, bases)
    return curve, spectrum, curve.reduce(np.eye(3)), grass_mv.Predictor(7)


def test_the_source_of_a_public_class_is_found():
    for item in public_objects():
        assert inspect.getsource(type(item)).startswith(f"class {type(item).__name__}(")


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_pickle_names_no_internal_module(protocol):
    for item in *public_objects(), NamedPredictor(3):
        pickled = pickle.dumps(item, protocol)
        assert b"grass_mv." not in pickled
        for again in pickle.loads(pickled), copy.copy(item), copy.deepcopy(item):
            assert type(again) is type(item) and repr(again) == repr(item)
