"""One small object of each kind that can be saved or pickled, and what a user can read from it.

`python -m integration_tests.saved_kinds FOLDER` freezes them all in a new folder. Run it once for
each format version, when that is final.
"""

import pickle
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
from geomstats.geometry.special_euclidean import SpecialEuclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from pymanopt.manifolds import Grassmann

from grass_mv import ManifoldInterpolator, ModeInterpolator, Predictor, Reduced, compare
from grass_mv.geomstats import MVChart, MVGrassmannian, MVSubspaces
from grass_mv.pymanopt import MVComplexGrassmann, MVGrassmann
from grass_mv.sklearn import ManifoldRegressor, MVCoordinates
from integration_tests.host_cases import CASES, Case, free
from integration_tests.own_geometries import OWN
from tests import eigenproblems as problems
from tests.eigenproblems import Family, by_index, first_by, solved
from tests.storage.kinds import (
    ALL_KINDS,
    LINE,
    MASS,
    PLANE,
    SCATTERED,
    arguments,
    basis,
    gradient,
    slope,
)
from tests.support import grid, orthonormal, projector, random_matrix
from tests.user_backends import Graph, Legendre, overlap

VERSION_1 = Path(__file__).parents[1] / "tests" / "storage" / "saved" / "v1"
TWELVE = np.linspace(0, 1, 12)
ARRAYS = {"manifold": "euclidean"}
LOAD = np.arange(1.0, 7)
DIAGNOSTICS = (
    *("error_estimate", "worst_interval", "geometric_condition", "basis_condition"),
    *("lebesgue_constant", "max_angle", "jumps", "noise", "lengths"),
)


class Kind(NamedTuple):
    make: Callable
    passed_to_load: dict | None = None
    """The objects that a file cannot hold."""
    invariant: Callable = np.asarray
    """Maps a point to an array that is the same for all its representatives."""


class NamedCurve(ManifoldInterpolator):
    """A user's subclass, with an attribute of its own."""

    def __init__(self, name, *samples):
        super().__init__(*samples)
        self.name = name


def fitted(nodes, f, derivative=None, **options):
    velocities = derivative and [derivative(s) for s in nodes]
    return ManifoldInterpolator(nodes, [f(s) for s in nodes], velocities, **options)


def curve_kind(nodes, f, derivative=None, **options):
    return Kind(partial(fitted, nodes, f, derivative, **options))


def of_release(name):
    samples, options = arguments(name)
    return ManifoldInterpolator(*samples, **options)


def from_version_1(name):
    return ManifoldInterpolator.load(VERSION_1 / f"{name}.npz")


def response(s):
    return basis(s, 6) / (s - 0.4 + 0.3j)


def stepped(s):
    return basis(s, 8) + (np.ravel(s)[0] > 0.55) * random_matrix(3, 8, 2)


def cornered(s):
    return basis(abs(s - 0.5), 8)


def on_dask(nodes, f, **options):
    points = da.from_array(np.array([f(s) for s in nodes]), (-1, 12, -1))
    return ManifoldInterpolator(nodes, points, **options)


def with_named_columns():
    table = pd.DataFrame(SCATTERED, columns=["speed", "angle"])
    return ManifoldInterpolator(table, [basis(s, 6) for s in SCATTERED])


def curves():
    directions = orthonormal(random_matrix(0, 60, 3, 1))[..., 0]
    two_sides = grid(np.linspace(0, 1, 10), np.linspace(0, 1, 5))
    small, around = partial(basis, n=6), grid(np.linspace(0, 1, 6, endpoint=False), LINE[1:])
    kinds = {name: Kind(partial(of_release, name)) for name in ALL_KINDS}
    del kinds["pieces_skipping"]  # Its twin nodes magnify the processor's rounding.
    kinds["manifold"] = Kind(kinds["manifold"].make, ALL_KINDS["manifold"][3])
    return kinds | {
        "asinh": curve_kind(np.r_[0, np.geomspace(1e-2, 1, 9)], small, scale="asinh"),
        "constant axis": curve_kind(np.c_[LINE, 0 * LINE + 0.3], small),
        "jump": curve_kind(np.linspace(0, 1, 16), stepped),
        "jump on a grid": curve_kind(two_sides, stepped),
        "switch": curve_kind(grid(np.linspace(0, 1, 7), [0, 1]), small),
        "nodes on a sphere": curve_kind(directions, lambda s: small(s[:2] + s[2] / 2)),
        "periodic box": curve_kind(
            around, lambda s: small([np.sin(2 * np.pi * s[0]), s[1]]), period=[1, None]
        ),
        "spline": curve_kind(SCATTERED, small, polynomial="rbf", coordinates="mv-householder"),
        "kernel with gradients": curve_kind(SCATTERED, basis, gradient, polynomial="kernel"),
        "product": curve_kind(PLANE, small, polynomial="v+a", coordinates="mv-householder"),
        "scattered gradients": curve_kind(SCATTERED, basis, gradient, reference=3),
        "least norm, once version 1": Kind(partial(from_version_1, "least_norm")),
        "pieces, once version 1": Kind(partial(from_version_1, "pieces_maxvol")),
        "scattered degree": curve_kind(SCATTERED, small, degree=2),
        "pieces local": curve_kind(LINE, basis, stencil=3, coordinates="local"),
        "weights": curve_kind(LINE, basis, inner_product=np.diag(MASS)),
        "overlap": Kind(
            partial(fitted, LINE, partial(basis, n=5), inner_product=overlap),
            {"inner_product": overlap},
        ),
        "named columns": Kind(with_named_columns),
        "numbers": curve_kind(TWELVE, np.exp, stencil="all", **ARRAYS),
        "entries": curve_kind(TWELVE, small, stencil=4, coordinates="local", **ARRAYS),
        "entries scattered": curve_kind(SCATTERED, small, polynomial="kernel", **ARRAYS),
        "entries smooth": curve_kind(np.repeat(LINE, 2), small, smooth=True, **ARRAYS),
        "entries with a jump": curve_kind(np.linspace(0, 1, 16), stepped, **ARRAYS),
        "graph": curve_kind(TWELVE, response, coordinates="smoothest", **ARRAYS),
        "graph hermite": curve_kind(LINE, basis, slope, coordinates="smoothest", **ARRAYS),
        "graph of rows": curve_kind(
            TWELVE, lambda s: response(s).T, coordinates="smoothest", **ARRAYS
        ),
        "graph pieces": curve_kind(
            TWELVE, response, coordinates="mv-householder", stencil=4, **ARRAYS
        ),
        "own chart": curve_kind(LINE, basis, coordinates=Graph(), stencil=4),
        "own basis": curve_kind(LINE, basis, polynomial=Legendre),
        "own class": Kind(lambda: NamedCurve("wing", LINE, [small(s) for s in LINE])),
        "dask": Kind(partial(on_dask, LINE, basis)),
        "dask rational": Kind(partial(on_dask, TWELVE, basis, polynomial="rational", **ARRAYS)),
        "dask equation": Kind(partial(on_dask, PLANE, basis, polynomial="equation", **ARRAYS)),
    }


def with_failures(kind, f, **options):
    def failing(s):
        if 0.4 < s < 0.6:
            raise RuntimeError("The solver has diverged.")
        return f(s)

    return kind.from_function(failing, (0, 1), rtol=1e-3, skip_failures=True, **options)


def solutions():
    def waves(s):
        return np.linalg.solve(np.diag(np.arange(1.0, 7) ** 2 + 0.3j * s - 9 * s**2), basis(0, 6))

    def field(s):
        return np.linalg.solve(np.diag(np.arange(6.0) + s[0] + 0.5) + s[1] * MASS[:6, :6], LOAD)

    def around(s):
        return basis(np.sin(2 * np.pi * s), 6) / (1.3 + np.cos(2 * np.pi * s))

    rational, equation = ({"polynomial": name, **ARRAYS} for name in ("rational", "equation"))
    small, nodes = partial(basis, n=6), np.linspace(0.1, 1, 14)
    return {
        "rational": curve_kind(nodes, waves, **rational),
        "rational hermite": curve_kind(LINE, basis, slope, **rational),
        "rational smooth": curve_kind(nodes, waves, smooth=True, **rational),
        "rational period": curve_kind(np.arange(14) / 14, around, period=1, **rational),
        "rational subspaces": curve_kind(TWELVE, small, polynomial="rational"),
        "rational subspaces hermite": curve_kind(LINE, basis, slope, polynomial="rational"),
        "equation": curve_kind(SCATTERED, field, **equation),
        "hermite equation": curve_kind(SCATTERED, basis, gradient, **equation),
        "smooth equation": curve_kind(SCATTERED, field, smooth=True, **equation),
        "failures": Kind(partial(with_failures, ManifoldInterpolator, small)),
        "breaks": curve_kind(np.linspace(0, 1, 16), stepped, breaks=[0.55]),
        "breaks at a node": curve_kind(np.linspace(0, 1, 17), cornered, breaks=[0.5]),
        "entries with breaks": curve_kind(np.linspace(0, 1, 16), stepped, breaks=[0.55], **ARRAYS),
        "observe rational": Kind(lambda: fitted(nodes, waves, **rational).observe(np.eye(6)[0])),
        "observe equation": Kind(lambda: fitted(SCATTERED, field, **equation).observe(LOAD)),
    }


HOSTS = CASES | OWN
HOSTS |= {
    "rotation vectors": Case(SpecialOrthogonal(3, "vector"), lambda t: free(t, 3) / 2),
    "poses as vectors": Case(SpecialEuclidean(3, "vector"), lambda t: free(t, 6) / 2),
    "plane poses as vectors": Case(SpecialEuclidean(2, "vector"), lambda t: free(t, 3) / 2),
    "MVGrassmannian": Case(MVGrassmannian(5, 2), lambda t: projector(free(t, 5, 2))),
    "MVSubspaces": Case(MVSubspaces(5, 2), lambda t: orthonormal(free(t, 5, 2)), projector),
    "MVGrassmann": CASES["pymanopt Grassmann"]._replace(manifold=MVGrassmann(20, 2)),
    "MVComplexGrassmann": CASES["pymanopt ComplexGrassmann"]._replace(
        manifold=MVComplexGrassmann(6, 2)
    ),
    "two Grassmannians": Case(
        Grassmann(6, 2, k=2), lambda t: orthonormal(free(t, 2, 6, 2)), projector
    ),
}


def on_host(name, **options):
    case = HOSTS[name]
    make = partial(fitted, LINE, case.point, manifold=case.manifold, **options)
    return Kind(make, {"manifold": case.manifold}, case.invariant)


def hosts():
    in_own_charts = "geomstats Hypersphere", "pymanopt SymmetricPositiveDefinite", "torus"
    return {f"on {name}": on_host(name) for name in HOSTS} | {
        f"normal on {name}": on_host(name, coordinates="normal") for name in in_own_charts
    }


def spectra():
    family, skew = Family(n=8), random_matrix(3, 8, 8) / 8
    lowest = by_index(family, 0, 3)

    def kind(solver, nodes=TWELVE, **options):
        return Kind(lambda: ModeInterpolator(*solved(solver, nodes), **options))

    def damped(u):
        return problems.first_order(family(u) + 6 * np.eye(8), skew @ skew.T)

    def displacements(count, u):
        values, modes = first_by(damped, np.abs, count)(u)
        return values, modes[:8]

    def nearest(u):
        values, modes = np.linalg.eigh(family(u))
        kept = np.argsort(np.abs(values - 3.6))[:3]
        return values[kept], modes[:, kept]

    def lazy(u):
        values, modes = lowest(u)
        return values, da.from_array(modes, (4, -1))

    def jumping(u):
        values, modes = lowest(u)
        return values + (u[0] > 0.55), modes

    def crossing(u):
        """The modes are too noisy for an operator, but good enough to match the values by."""
        modes = np.eye(2) + 0.02 * random_matrix(int(100 * u[0]), 2, 2)
        return np.array([u[0] ** 3, 0.5 - u[0] ** 2]), modes

    def cornered_values(u):
        return lowest(np.abs(u - 0.5))

    failing = partial(with_failures, ModeInterpolator, lambda s: lowest([s]))
    return {
        "spectrum with breaks": kind(cornered_values, np.linspace(0, 1, 17), breaks=[0.5]),
        "spectrum with a jump": kind(jumping, np.linspace(0, 1, 16)),
        "spectrum of sorted values": kind(lowest, np.array([0, 0.2, 0.4])),
        "spectrum of matched values": kind(crossing),
        "spectrum with failures": Kind(failing),
        "spectrum with a mass": kind(lowest, inner_product=np.diag(MASS)[:8]),
        "spectrum over decades": kind(lambda u: (np.exp(-3 * lowest(u)[0]), lowest(u)[1])),
        "spectrum in a window": kind(by_index(Family(), 9, 14)),
        "spectrum around sigma": kind(nearest, sigma=3.6),
        "spectrum of the largest": kind(by_index(family, 4, 8), which="LA", count=3),
        "spectrum not orthogonal": kind(
            lambda u: (lowest(u)[0], (np.eye(8) + skew) @ lowest(u)[1])
        ),
        "spectrum complex": kind(first_by(lambda u: family(u) + 1j * skew @ skew.T, np.real, 3)),
        "spectrum of displacements": kind(partial(displacements, 4)),
        "spectrum of more modes than rows": kind(partial(displacements, 10)),
        "spectrum on a log scale": kind(lambda u: lowest(np.log10(u)), 10**TWELVE, scale="log"),
        "spectrum in a box": kind(lowest, SCATTERED),
        "spectrum on dask": kind(lazy),
    }


def reduced():
    operator, load = MASS + np.eye(24, k=1), np.arange(24.0)

    def carried(name, terms):
        bases = np.array(arguments(name)[0][1])
        return of_release(name).carry(terms(bases, bases.swapaxes(1, 2)))

    def modes(name):
        nodes = ALL_KINDS[name][0].reshape(len(ALL_KINDS[name][0]), -1)
        return of_release(name).modes(np.c_[1 + nodes[:, 0], 3 - nodes[:, -1] ** 2])

    names = "lagrange", "hermite", "pieces_maxvol", "mass", "grid", "radial", "period", "smooth"
    terms = {"K": operator, "f": load, "B": operator[:, :3]}
    return {f"reduce {x}": Kind(lambda x=x: of_release(x).reduce(operator)) for x in names} | {
        "reduce dict": Kind(lambda: of_release("shared samples").reduce(terms)),
        "reduce dask": Kind(lambda: on_dask(LINE, basis).reduce(operator)),
        "reduce own basis": Kind(lambda: fitted(LINE, basis, polynomial=Legendre).reduce(load)),
        "carry": Kind(lambda: carried("lagrange", lambda w, wh: wh @ MASS @ w)),
        "carry dict": Kind(
            lambda: carried("radial", lambda w, wh: {"K": wh @ operator @ w, "f": wh @ load})
        ),
        "modes": Kind(partial(modes, "lagrange")),
        "modes scattered": Kind(partial(modes, "radial")),
        "observe graph": Kind(
            lambda: fitted(TWELVE, response, coordinates="smoothest", **ARRAYS).observe(
                {"tip": np.eye(6)[0], "two": np.eye(6)[1:3]}
            )
        ),
    }


def predictors():
    def kind(point, manifold=None, invariant=projector, at=float, inner_product=None):
        def make():
            predictor = Predictor(8, manifold)
            for t in np.arange(10) / 50:
                predictor.add(at(t), point(t), inner_product and inner_product(t))
            return predictor

        return Kind(make, None, invariant)

    on_hosts = (
        *("geomstats SPDMatrices", "geomstats SpecialEuclidean", "pymanopt Stiefel"),
        *("product with a tuple", "torus", "rotation vectors", "MVGrassmann"),
    )
    return {
        "predictor empty": Kind(Predictor),
        "predictor": kind(basis),
        "predictor complex": kind(response),
        "predictor densities": kind(lambda t: 2 * projector(basis(t, 5)), invariant=np.asarray),
        "predictor overlap": kind(partial(basis, n=5), inner_product=overlap),
        "predictor arrays": kind(basis, "euclidean", np.asarray),
    } | {
        f"predictor on {x}": kind(HOSTS[x].point, HOSTS[x].manifold, HOSTS[x].invariant)
        for x in on_hosts
    }


def estimators():
    def regressor(f, rows=TWELVE[:, None], invariant=np.asarray, **options):
        targets = [f(np.squeeze(s)[()]) for s in np.asarray(rows)]
        return Kind(lambda: ManifoldRegressor(**options).fit(rows, targets), None, invariant)

    def transformer(f, reference=None):
        return Kind(lambda: MVCoordinates(reference).fit(np.array([f(s) for s in TWELVE])))

    small, product = partial(basis, n=5), HOSTS["product with a tuple"]
    sphere = HOSTS["geomstats Hypersphere"]
    return {
        "regressor unfitted": Kind(partial(ManifoldRegressor, "euclidean", degree=3, smooth=True)),
        "regressor": regressor(small),
        "regressor of numbers": regressor(np.exp),
        "regressor of lines": regressor(lambda s: small(s)[:, 0]),
        "regressor of arrays": regressor(response, manifold="euclidean"),
        "regressor with repeats": regressor(small, np.repeat(LINE, 2)[:, None]),
        "regressor of a table": regressor(small, pd.DataFrame(SCATTERED, columns=["a", "b"])),
        "regressor on a sphere": regressor(sphere.point, manifold=sphere.manifold),
        "regressor of tuples": regressor(
            product.point, invariant=product.invariant, manifold=product.manifold
        ),
        "transformer unfitted": Kind(partial(MVCoordinates, 2)),
        "transformer": transformer(small),
        "transformer complex": transformer(response, 3),
        "transformer of lines": transformer(lambda s: small(s)[:, 0]),
        "transformer of densities": transformer(lambda s: 2 * projector(small(s)), small(0.5)),
    }


def samples_of_failed_run(kind, f):
    def failing(s):
        if s > 0.9:
            raise RuntimeError("The solver has diverged.")
        return f(s)

    try:
        kind.from_function(failing, (0, 1))
    except RuntimeError as error:
        return error.samples


def records():
    def report():
        return compare(LINE, [basis(s, 6) for s in LINE], truth=partial(basis, n=6))

    lowest = by_index(Family(n=8), 0, 2)
    return {
        "diagnostics": Kind(lambda: fitted(np.linspace(0, 1, 16), stepped).diagnostics),
        "spectrum diagnostics": Kind(lambda: ModeInterpolator(*solved(lowest, TWELVE)).diagnostics),
        "report": Kind(report),
        "samples so far": Kind(partial(samples_of_failed_run, ManifoldInterpolator, basis)),
        "eigenpairs so far": Kind(
            partial(samples_of_failed_run, ModeInterpolator, lambda s: lowest([s]))
        ),
        "chart": Kind(lambda: MVChart(projector(basis(0.5, 5)))),
    }


def file_name(name):
    return "_".join("".join(x if x.isalnum() else " " for x in name).split())


KINDS = {
    file_name(name): kind
    for group in (curves, solutions, hosts, spectra, reduced, predictors, estimators, records)
    for name, kind in group().items()
}


def queries_between(nodes):
    """Return three queries, each on the way from one node to another."""
    ends = nodes[[0, len(nodes) // 2, -2]], nodes[[len(nodes) // 3, len(nodes) // 2 + 1, -1]]
    return 0.37 * ends[0] + 0.63 * ends[1]


def _flat(result):
    """Join the arrays of a dict, a tuple or nested lists."""
    if isinstance(result, dict):
        return _flat([result[key] for key in sorted(result)])
    if isinstance(result, tuple | list):
        return np.concatenate([_flat(part) for part in result])
    return np.ravel(np.asarray(result))


def _of_diagnostics(diagnostics):
    pieces = diagnostics.pieces
    return {f"diagnostics {name}": np.array(getattr(diagnostics, name)) for name in DIAGNOSTICS} | {
        "scale": np.array(diagnostics.scale),
        "methods": np.array([(x.coordinates, x.polynomial) for x in pieces]),
        "sizes": np.array([(x.stencil, x.degree, x.reference) for x in pieces]),
        "intervals": np.array([x.interval for x in pieces]),
    }


def _of_curve(curve, invariant):
    queries = queries_between(curve.nodes)
    found = {
        "nodes": curve.nodes,
        "points": _flat([invariant(point) for point in curve(queries)]),
        "estimates": curve.error_estimate(queries),
        "attribute": np.array(getattr(curve, "name", "")),
    }
    if invariant is np.asarray:  # Otherwise a tangent depends on the representative.
        with suppress(TypeError, ValueError):  # A user's chart need not have derivatives.
            found["velocities"] = _flat(curve.velocity(queries))
    if curve.diagnostics.pieces[0].polynomial == "rational":
        with suppress(TypeError, ValueError):  # Subspaces have no poles.
            found["poles"] = curve.poles()
    return found | {"failed": curve.failed} | _of_diagnostics(curve.diagnostics)


def _of_spectrum_diagnostics(diagnostics):
    texts = [repr(getattr(diagnostics, name)) for name in ("which", "sigma", "jumps")]
    return {"end and jumps": np.array(texts), "worst": np.array(diagnostics.worst_interval)}


def _of_spectrum(spectrum):
    queries = queries_between(spectrum.nodes)
    values, modes = spectrum(queries)
    return {
        "nodes": spectrum.nodes,
        "points": values,
        "modes": np.abs(np.asarray(modes)),
        "velocities": spectrum.velocity(queries),
        "estimates": spectrum.error_estimate(queries),
        "labels": spectrum.branches(queries),
        "failed": spectrum.failed,
        "jumps": np.array(spectrum.diagnostics.jumps),
    }


def _of_reduced(result):
    try:
        found = result(queries := np.array([0.13, 0.5, 0.91]))
    except ValueError:
        found = result(queries := np.array([[0.2, 0.7], [0.9, 0.4]]))
    velocities = result.velocity(queries)
    if isinstance(found, tuple):  # The signs of modes mean nothing.
        found, velocities = (found[0], np.abs(found[1])), velocities[0]
    readings = {"points": _flat(found), "velocities": _flat(velocities)}
    with suppress(ValueError):  # A projection has no error of its own.
        readings["estimates"] = _flat(result.error_estimate(queries))
    return readings


def _of_estimator(estimator, invariant):
    settings = {k: x for k, x in estimator.get_params().items() if isinstance(x, str | int | None)}
    found = {f"setting {name}": np.array(repr(x)) for name, x in settings.items()}
    if hasattr(estimator, "curve_"):
        rows = queries_between(estimator.curve_.nodes).reshape(3, -1)
        if hasattr(estimator, "feature_names_in_"):
            rows = pd.DataFrame(rows, columns=estimator.feature_names_in_)
        points, found["estimates"] = estimator.predict(rows, return_error=True)
        found["points"] = _flat([invariant(point) for point in points])
    if hasattr(estimator, "reference_"):
        coordinates = random_matrix(0, 2, len(estimator.get_feature_names_out())) / 10
        points = estimator.inverse_transform(coordinates)
        found["points"] = _flat([np.abs(points), estimator.transform(points)])
    return found


def readings(item, invariant):
    """Return what a user can read from an object, as named arrays."""
    match item:
        case ManifoldInterpolator():
            return _of_curve(item, invariant)
        case ModeInterpolator():
            return _of_spectrum(item)
        case Reduced():
            return _of_reduced(item)
        case ManifoldRegressor() | MVCoordinates():
            return _of_estimator(item, invariant)
        case Predictor() if repr(item) == repr(Predictor()):
            return {"text": np.array(repr(item))}
        case Predictor():
            return {"text": np.array(repr(item)), "guess": invariant(item.predict(0.2))}
        case MVChart():
            return {"points": item(projector(basis(0.7, 5)))}
        case tuple():
            return {"points": _flat([part for part in item if part is not None])}
    if hasattr(item, "rows"):
        names = [(row.coordinates, row.polynomial, str(row.stencil)) for row in item.rows]
        return {"methods": np.array(names), "points": np.array([x.max_error for x in item.rows])}
    return _of_spectrum_diagnostics(item) if hasattr(item, "which") else _of_diagnostics(item)


def freeze(folder):
    """Write each kind as a pickle and as a file, as far as it can be, and the readings of all."""
    folder.mkdir()
    results = {}
    for name, kind in KINDS.items():
        item = kind.make()
        with suppress(pickle.PicklingError):  # geomstats cannot pickle a scaled metric.
            (folder / f"{name}.pkl").write_bytes(pickle.dumps(item, protocol=4))
        with suppress(AttributeError, ValueError):
            item.save(folder / f"{name}.npz")
        results |= {f"{name}/{key}": x for key, x in readings(item, kind.invariant).items()}
    np.savez_compressed(folder / "results.npz", **results)


if __name__ == "__main__":
    from integration_tests import saved_kinds  # Pickles must not name __main__.

    warnings.simplefilter("ignore")
    saved_kinds.freeze(Path(sys.argv[1]))
