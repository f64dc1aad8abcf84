import os
import pickle

import dask
import dask.array as da
import h5py
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from grass_mv import ManifoldInterpolator, ModeInterpolator, compare, subspace_error
from grass_mv.experiments.problems import Rotation, Transcendental, chebyshev_nodes
from tests.eigenproblems import Family, by_index, solved, true_values
from tests.problems import sobol
from tests.support import (
    Surface,
    errors,
    grid,
    orthogonality,
    orthonormal,
    random_matrix,
    relative_errors,
    unwarned,
)
from tests.sweeps import BAND, Designs, Structure, with_noise

N, NODES, QUERIES = 2500, chebyshev_nodes(10), np.array([0.9, 0.004, 0.5, 0.52, 0.1])
POINTS = Transcendental(N, 3).sample(NODES)[0]
MASS = sparse.diags([0.1, 1.0, 4.0, 1.0, 0.1], [-2000, -1, 0, 1, 2000], (N, N))


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(processes=True, dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def in_this_process():
    """Spare a test of the graph alone the cluster's cost for each task."""
    with dask.config.set(scheduler="synchronous"):
        yield


def test_the_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    sockets = [
        x for process in processes for x in process.net_connections() if x.status == "LISTEN"
    ]
    assert {x.laddr.ip for x in sockets} == {"127.0.0.1"}


def test_from_function_takes_the_futures_of_a_client(client):
    problem = Transcendental(40, 3)
    curve = ManifoldInterpolator.from_function(problem, (0, 1), 1e-6, workers=client.map)
    assert errors(curve(0.31), problem(0.31)) < 1e-6


CASES = {
    "one polynomial": (Transcendental(N, 3), NODES, False, {"stencil": "all"}),
    "complex hermite": (
        Transcendental(N, 3, complex_=True),
        chebyshev_nodes(7),
        True,
        {"stencil": "all"},
    ),
    "pieces": (Rotation(N, 3), np.linspace(0, 1, 35), False, {"polynomial": "v+a"}),
    "hermite pieces": (Rotation(N, 3), np.linspace(0, 1, 20), True, {"stencil": 3}),
    "unstable": (Transcendental(N, 3), np.linspace(0, 1, 20), False, {"stencil": "all"}),
    "two parameters": (
        Surface(N),
        grid(chebyshev_nodes(6), chebyshev_nodes(5)),
        False,
        {"stencil": "all"},
    ),
    "mass": (Rotation(N, 3), np.linspace(0, 1, 20), True, {"inner_product": MASS, "stencil": 4}),
    "weights": (
        Transcendental(N, 3),
        NODES,
        False,
        {"inner_product": np.linspace(1, 2, N), "stencil": "all"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_cluster_matches_numpy(client, case):
    problem, nodes, hermite, options = CASES[case]
    samples = [x[::-1] for x in problem.sample(nodes)[: 1 + hermite]]
    queries = QUERIES if nodes.ndim == 1 else np.c_[QUERIES, QUERIES[::-1]]
    lazy = ManifoldInterpolator(
        nodes[::-1], *(da.from_array(x, (-1, 1300, -1)) for x in samples), **options
    )
    eager = ManifoldInterpolator(nodes[::-1], *samples, **options)
    assert isinstance(lazy(queries), da.Array) and isinstance(lazy.velocity(queries[0]), da.Array)
    bases, velocities = dask.compute(lazy(queries), lazy.velocity(queries))
    np.testing.assert_allclose(bases, eager(queries), atol=1e-11)
    np.testing.assert_allclose(velocities, eager.velocity(queries), atol=1e-9)
    mass = options.get("inner_product", np.ones(N))
    assert orthogonality(bases, mass if sparse.issparse(mass) else sparse.diags(mass)) < 1e-13
    assert lazy.diagnostics.error_estimate == pytest.approx(
        eager.diagnostics.error_estimate, rel=0.01
    )


@pytest.mark.parametrize(
    "options", [{"inner_product": MASS}, pytest.param({"stencil": 4}, marks=pytest.mark.sweep)]
)
def test_the_smoothest_basis_and_reduced_operators(client, options):
    problem, nodes = Rotation(N, 3, angle=4), np.linspace(0, 1, 16)
    points, load = problem.sample(nodes)[0], np.sin(np.arange(2.0 * N)).reshape(N, 2)
    lazy = ManifoldInterpolator(nodes, da.from_array(points, (1, 1300, -1)), **options)
    bases = lazy(QUERIES).compute()
    assert "stencil" in options or lazy.diagnostics.pieces[0].coordinates == "smoothest"
    assert errors(bases, ManifoldInterpolator(nodes, points, **options)(QUERIES)).max() < 1e-7
    stiffness, transposed = MASS + sparse.eye(N, k=3), bases.swapaxes(1, 2)
    pickled = pickle.dumps(lazy.reduce({"K": stiffness, "loads": load, "load": load[:, 0]}))
    assert b"dask" not in pickled and len(pickled) < points.nbytes / 4
    found = pickle.loads(pickled)(QUERIES)
    np.testing.assert_allclose(found["K"], transposed @ [stiffness @ x for x in bases], atol=1e-9)
    np.testing.assert_allclose(found["loads"], transposed @ load, atol=1e-9)
    np.testing.assert_allclose(found["load"], transposed @ load[:, 0], atol=1e-9)


@pytest.mark.sweep
def test_zarr_files_with_a_list_of_unequal_chunks(client, tmp_path):
    for j, basis in enumerate(POINTS):
        da.from_array(basis, (900 + 400 * (j % 3), 2)).to_zarr(str(tmp_path / f"{j}.zarr"))
    curve = ManifoldInterpolator(
        NODES, [da.from_zarr(str(tmp_path / f"{j}.zarr")) for j in range(10)]
    )
    assert subspace_error(curve(NODES[:3]), POINTS[:3]).max() < 1e-14
    assert curve([]).compute().shape == (0, N, 3)


def test_hdf5_and_memory_maps(tmp_path):
    np.save(tmp_path / "bases.npy", POINTS.astype(">f4"))
    with h5py.File(tmp_path / "bases.h5", "w") as file, dask.config.set(scheduler="threads"):
        for source in (
            file.create_dataset("bases", data=POINTS),
            np.load(tmp_path / "bases.npy", "r"),
        ):
            curve = ManifoldInterpolator(NODES, da.from_array(source, (1, 1000, -1)))
            assert errors(curve(NODES[3]).compute(), POINTS[3]) < 1e-6


@pytest.mark.parametrize("m", [12, 80])
@pytest.mark.parametrize("prepare", [orthonormal, np.array])
def test_few_passes_and_lazy_queries(m, prepare):
    nodes, reads = np.linspace(0, 1, m), []

    def read(block):
        reads.append(block.size)
        return block

    points = prepare(Rotation(300, 2).sample(nodes)[0])
    with dask.config.set(scheduler="synchronous"), unwarned():
        curve = ManifoldInterpolator(
            nodes, da.from_array(points, (1, 100, -1)).map_blocks(read, meta=points)
        )
        assert sum(reads) <= 4 * points.size
        reads.clear()
        basis = curve(0.51), curve.velocity(0.001), curve.diagnostics
        assert not reads
        basis[0].compute()
        assert 0 < sum(reads) <= 20 * points[0].size


def test_what_would_gather_refuses(tmp_path):
    points = da.from_array(POINTS, (-1, 1000, -1))
    with dask.config.set(scheduler="synchronous"):
        curve = ManifoldInterpolator(NODES, points)
        for job in [
            lambda: curve.save(tmp_path / "curve.npz"),
            lambda: curve.reduce(aslinearoperator(MASS)),
            lambda: curve(0.3, out=np.empty((N, 3))),
            lambda: compare(NODES, points),
            lambda: ManifoldInterpolator(NODES, points, coordinates="maxvol"),
            lambda: ManifoldInterpolator(NODES, points, inner_product=lambda s: MASS),
            lambda: ManifoldInterpolator(NODES, points[:, :3]),
        ]:
            with pytest.raises(ValueError, match="Dask"):
                job()
        with pytest.raises(ValueError, match=r"points\[9\] contains NaN"):
            ManifoldInterpolator(NODES, points * np.r_[np.ones(9), np.nan][:, None, None])


@pytest.mark.parametrize("shape", [(600,), (600, 2), (2, 600), (30, 20)])
def test_arrays_stay_lazy(in_this_process, shape):
    nodes, residues = np.linspace(0, 1, 14), random_matrix(0, 2, *shape)

    def response(s, power=1):
        return np.tensordot(np.subtract.outer([0.31, 1.2], s).T ** -power, residues, 1)

    points = da.from_array(response(nodes), chunks=(1, *(max(size // 3, 2) for size in shape)))
    curve, queries = ManifoldInterpolator(nodes, points, manifold="euclidean"), np.r_[0.7, 0.2]
    assert isinstance(curve(queries), da.Array) and curve(0.7).shape == shape
    np.testing.assert_allclose(curve(queries).compute(), response(queries), atol=1e-5)
    np.testing.assert_allclose(curve.velocity(0.7).compute(), response(0.7, 2), atol=1e-3)


def test_a_lazy_curve_carries(in_this_process):
    nodes, (first, second) = np.linspace(0, 1, 12), random_matrix(0, 2, 900, 2)
    bases, weights = first + np.multiply.outer(np.sin(nodes), second), np.linspace(1, 2, 900)
    curve = ManifoldInterpolator(nodes, da.from_array(bases, chunks=(1, 300, 2)))
    carried, basis = curve.carry(bases.swapaxes(1, 2) * weights @ bases), curve(0.3).compute()
    np.testing.assert_allclose(carried(0.3), basis.T * weights @ basis, atol=1e-7)


@pytest.mark.parametrize("noise", [0, 1e-6])
def test_a_lazy_sweep_is_the_same_ratio(noise, in_this_process):
    structure, nodes = Structure.random(shape=(N, 2)), np.linspace(*BAND, 24)
    samples, queries = with_noise(structure(nodes), noise), 3 + 15 * QUERIES
    lazy = da.from_array(samples, chunks=(1, 1000, 2))
    curve = ManifoldInterpolator(nodes, lazy, manifold="euclidean", polynomial="rational")
    results = curve(queries), curve.velocity(queries), curve.residues()
    assert all(isinstance(x, da.Array) for x in results)
    truths = structure(queries), structure.velocity(queries), structure.resonances()[1]
    for found, truth in zip(dask.compute(*results), truths, strict=True):
        assert relative_errors(found, truth).max() < 1e-8 + 1e3 * noise
    outputs = curve.observe(sparse.eye(3, N))(queries)
    np.testing.assert_allclose(outputs, results[0][:, :3].compute(), atol=1e-10)


@pytest.mark.parametrize("loads", [1, 3])
def test_a_lazy_field_has_an_equation_too(loads, in_this_process):
    model, lift = Designs(loads=loads), random_matrix(0, N, 40)
    nodes, queries = sobol(2, 50), np.random.default_rng(0).uniform(0.1, 0.9, (9, 2))
    lazy = da.from_array(lift @ model(nodes), chunks=(1, 1000, loads))
    with unwarned():
        curve = ManifoldInterpolator(nodes, lazy, manifold="euclidean", polynomial="equation")
    results = curve(queries), curve.velocity(queries)
    assert all(isinstance(x, da.Array) for x in results)
    truths = lift @ model(queries), lift @ model.velocity(queries)
    for found, truth in zip(dask.compute(*results), truths, strict=True):
        assert np.median(relative_errors(found, truth)) < 2e-3


@pytest.mark.parametrize("mass", [None, MASS], ids=["plain", "with a mass"])
def test_lazy_modes_are_read_once_and_stay_lazy(mass, in_this_process):
    solver, lift, reads = by_index(Family(), 0, 4), orthonormal(random_matrix(0, N, 24)), []
    if mass is not None:
        lift = lift @ np.linalg.inv(np.linalg.cholesky(lift.T @ (mass @ lift))).T
    nodes, values, modes = solved(solver, NODES)

    def read(block):
        reads.append(block.size)
        return block

    tall = [da.from_array(lift @ x, chunks=(1000, 4)).map_blocks(read, meta=x[:0]) for x in modes]
    spectrum = ModeInterpolator(nodes, values, tall, inner_product=mass)
    found, shapes = spectrum(QUERIES)
    assert sum(reads) == len(nodes) * N * 4 and isinstance(shapes, da.Array)
    np.testing.assert_allclose(found, true_values(solver, QUERIES), atol=1e-4)
    assert errors(shapes.compute(), lift @ np.array(solved(solver, QUERIES)[2])).max() < 1e-3
