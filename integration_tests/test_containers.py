"""Arrays as other libraries hold them."""

import pickle

import dask
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
import zarr
from pymanopt.manifolds import Grassmann

from grass_mv import ManifoldInterpolator, ModeInterpolator, subspace_error
from grass_mv.experiments.problems import Transcendental, chebyshev_nodes
from tests.support import Surface, grid, orthonormal

NODES = chebyshev_nodes(9)
SAMPLES = Transcendental(30, 3).sample(NODES)
CONTAINERS = {
    "xarray": xarray.DataArray,
    "xarray on Dask": lambda x: xarray.DataArray(x).chunk({"dim_1": 10}),
    "xarrays in a list": lambda x: [xarray.DataArray(sample) for sample in x],
    "zarr": zarr.array,
    "zarrs in a list": lambda x: [zarr.array(sample) for sample in x],
    "an empty chunk of rows": lambda x: da.from_array(x, (-1, (10, 0, 20), -1)),
    "an empty chunk of samples": lambda x: da.from_array(x, ((0, 9), 10, -1)),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_same_result_as_numpy(container):
    points, velocities = map(CONTAINERS[container], SAMPLES)
    curve = ManifoldInterpolator(xarray.DataArray(NODES), points, velocities, stencil="all")
    expected = ManifoldInterpolator(NODES, *SAMPLES, stencil="all")([0.3, 0.8])
    by_default = ManifoldInterpolator(NODES, points, velocities)([0.3, 0.8])
    assert subspace_error(by_default, expected).max() < 1e-7
    np.testing.assert_allclose(curve(xarray.DataArray([0.3, 0.8])), expected, atol=1e-13)
    assert subspace_error(points, orthonormal(SAMPLES[0])).max() < 1e-14


def test_masks_and_futures_on_dask_are_named():
    with pytest.raises(ValueError, match="masked"):
        ManifoldInterpolator(NODES, da.from_array(np.ma.masked_greater(SAMPLES[0], 3), (1, 10, -1)))
    with pytest.raises(TypeError, match="Pass its result"):
        ManifoldInterpolator(NODES, [dask.delayed(np.array)(x) for x in SAMPLES[0]])


def test_a_manifold_with_numpy_integers_can_be_saved(tmp_path):
    curve = ManifoldInterpolator(
        NODES, orthonormal(SAMPLES[0]), manifold=Grassmann(30, np.int64(3))
    )
    curve.save(tmp_path / "curve")
    np.testing.assert_array_equal(ManifoldInterpolator.load(tmp_path / "curve")(0.3), curve(0.3))


def test_a_table_of_queries_is_matched_by_name(tmp_path):
    surface, nodes = Surface(), grid(np.linspace(0, 1, 6), np.linspace(0, 1, 6))
    curve = ManifoldInterpolator(pd.DataFrame(nodes, columns=["a", "b"]), surface.sample(nodes)[0])
    curve.save(tmp_path / "curve.npz")
    loaded, reduced = ManifoldInterpolator.load(tmp_path / "curve.npz"), curve.reduce(np.ones(60))
    for f in (
        curve,
        loaded,
        curve.velocity,
        curve.error_estimate,
        pickle.loads(pickle.dumps(reduced)),
    ):
        expected = f([0.2, 0.7])
        np.testing.assert_allclose(
            f(pd.DataFrame({"b": [0.7], "a": [0.2]}))[0], expected, atol=1e-9
        )
        np.testing.assert_array_equal(f(pd.Series({"b": 0.7, "a": 0.2})), expected)
        with pytest.raises(ValueError, match=r"\['b', 'c'\].*\['a', 'b'\]"):
            f(pd.DataFrame({"b": [0.7], "c": [0.2]}))


def test_a_dataset_that_f_overwrites_is_copied(tmp_path):
    with h5py.File(tmp_path / "solver.h5", "w") as file:
        result = file.create_dataset("result", (3,), float)

        def solver(t):
            result[:] = 1, t, np.sin(t)
            return result

        curve = ManifoldInterpolator.from_function(solver, (0, 1), manifold="euclidean")
    np.testing.assert_allclose(curve(0.3), [1, 0.3, np.sin(0.3)])


def test_pymor_objects_are_told_their_conversion():
    arrays = pytest.importorskip("pymor.vectorarrays.numpy")
    operators = pytest.importorskip("pymor.operators.numpy")
    nodes, bases = [0, 1], [np.eye(5, 2), np.eye(5, 2) + 0.01]
    vectors = [arrays.NumpyVectorSpace(5).from_numpy(x) for x in bases]
    operator, curve = operators.NumpyMatrixOperator(np.eye(5)), ManifoldInterpolator(nodes, bases)
    for use in (
        lambda: ManifoldInterpolator(nodes, vectors),
        lambda: ManifoldInterpolator(nodes, vectors[0], manifold="euclidean"),
        lambda: ManifoldInterpolator.from_function(lambda s: vectors[0], (0, 1)),
        lambda: ModeInterpolator(nodes, [[1, 2]] * 2, vectors),
        lambda: subspace_error(vectors[0], bases[0]),
        lambda: curve.reduce({"load": vectors[0]}),
    ):
        with pytest.raises((TypeError, ValueError), match=r"pyMOR vector array.*to_numpy"):
            use()
    for use in curve.reduce, lambda x: ManifoldInterpolator(nodes, bases, inner_product=x):
        with pytest.raises((TypeError, ValueError), match=r"pyMOR operator.*to_matrix"):
            use(operator)
