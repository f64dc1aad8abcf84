"""Fit and evaluate more data than the workers can hold, and lose one of them on the way."""

import logging
import os
import pickle
import signal
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Timer
from time import perf_counter

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from scipy import sparse

from grass_mv import ManifoldInterpolator, subspace_error
from grass_mv.experiments.problems import Transcendental, chebyshev_nodes
from integration_tests.benchmarks.measure import Result

WORKERS, LIMIT = 2, 600e6
ROWS, BLOCKS, P = 40_000, 64, 10


def _block(values, block_id=None):
    problem = Transcendental(ROWS, P, seed=block_id[1])
    return np.array([problem(t) for t in values])


def example_1(values):
    chunks = (len(values),), (ROWS,) * BLOCKS, (P,)
    return da.map_blocks(_block, tuple(values), chunks=chunks, meta=np.empty((0, 0, 0)))


def run():
    logging.disable(logging.WARNING)  # The scheduler reports the lost worker at length.
    nodes, queries = chebyshev_nodes(12), np.linspace(0.03, 0.97, 12)
    options = {
        "n_workers": WORKERS,
        "threads_per_worker": 1,
        "memory_limit": LIMIT,
        "silence_logs": logging.CRITICAL,
    }
    with (
        TemporaryDirectory() as folder,
        LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster) as client,
    ):
        source, target = (str(Path(folder) / name) for name in ("bases.zarr", "results.zarr"))
        example_1(nodes).to_zarr(source)
        points, before = da.from_zarr(source), set(client.run(os.getpid).values())
        loss = Timer(2, os.kill, (min(before), signal.SIGKILL))
        start = perf_counter()
        loss.start()
        curve = ManifoldInterpolator(nodes, points)
        fitted = perf_counter()
        curve(queries).to_zarr(target)
        evaluated = perf_counter()
        loss.join()
        error = subspace_error(da.from_zarr(target)[::4], example_1(queries[::4])).max()
        stiffness = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (ROWS * BLOCKS,) * 2, format="csr")
        checked = perf_counter()
        reduced = curve.reduce(stiffness)
        done = perf_counter()
        basis = da.from_zarr(target)[0].compute()
        np.testing.assert_allclose(reduced(queries[0]), basis.T @ (stiffness @ basis), atol=1e-10)
        assert min(before) not in client.run(os.getpid).values(), "no worker was lost"
        assert error < 10 * curve.diagnostics.error_estimate < 1e-4
    detail = f"fit {fitted - start:.0f} s, evaluate {evaluated - fitted:.0f} s, error {error:.0e}"
    case = f"Dask, {points.nbytes / 1e9:.1f} GB, a worker killed"
    yield Result(case, "data over the workers' memory", points.nbytes / (WORKERS * LIMIT), detail)
    detail = f"{done - checked:.0f} s; a pickle of {len(pickle.dumps(reduced)) / 1e3:.0f} kB"
    yield Result(case, "reduce, time over the fit", (done - checked) / (fitted - start), detail)
