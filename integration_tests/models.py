"""The anemometer and thermal models of the MOR Wiki, by way of Ruda Zhang's R package gpsr.
The recorded airfoil and flow come from SISSA mathLab's Smithers and EZyRB, and the rotor
from the compressor example of ROSS.

These data are not part of this project. They are looked for in the folder GRASS_MV_DATA, or in
../shared/data beside the checkout.
"""

import os
from functools import cache
from inspect import signature
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

DATA = Path(os.environ.get("GRASS_MV_DATA", Path(__file__).parents[2] / "shared" / "data"))


def missing(name):
    """Return why a model cannot be used, or None."""
    found = any(DATA.glob(f"{name}.*"))
    return None if found else f"{name} is absent: set GRASS_MV_DATA to the folder that holds it"


@cache
def _matrices(name):
    # Older versions of SciPy lack this option, and newer ones warn without it.
    options = {"spmatrix": False} if "spmatrix" in signature(loadmat).parameters else {}
    contents = loadmat(DATA / f"{name}.mat", **options)
    return {key: csc_matrix(value) for key, value in contents.items() if key[0] != "_"}


def _anemometer_snapshots(v):
    model, step = _matrices("anemometer"), 1e-3
    system = model["E"] - step * (model["A1"] + v * (model["A2"] - model["A1"]))
    solver, load = splu(system, permc_spec="MMD_AT_PLUS_A"), step * model["B"].toarray().ravel()
    states = [np.zeros_like(load)]
    for _ in range(50):
        states.append(solver.solve(model["E"] @ states[-1] + load))
    return np.array(states[1:]).T


@cache
def _anemometer_modes(v):
    return np.linalg.svd(_anemometer_snapshots(v), full_matrices=False)[0][:, :12].copy()


def projection_loss(v, basis):
    """Return how much worse than their own POD modes a basis holds the snapshots at v."""
    snapshots = _anemometer_snapshots(float(v))
    found, least = (
        np.linalg.norm(snapshots - x @ (x.T @ snapshots))
        for x in (basis, anemometer(v, basis.shape[1]))
    )
    return found / least


def recorded(name, stride):
    """Return every `stride`-th node and snapshot of "airfoil" or "flow", and then the others."""
    with np.load(DATA / f"{name}.npz") as file:
        nodes, lines = file["nodes"], file["snapshots"][..., None]
    used = np.arange(len(nodes)) % stride == 0
    used[-1] = True
    return nodes[used], lines[used], nodes[~used], lines[~used]


def anemometer(v, p):
    """Return the first p POD modes of 50 backward-Euler steps at flow velocity v."""
    return _anemometer_modes(float(v))[:, :p]


def thermal(log_h):
    """Return the responses at four frequencies, for film coefficients 10**log_h."""
    model, sides = _matrices("thermal"), ("Atop", "Abottom", "Aside")
    system = model["A"] - sum(10**x * model[side] for x, side in zip(log_h, sides, strict=True))
    load = model["B"].toarray()
    return np.hstack([splu(s * model["E"] - system).solve(load) for s in (1, 10, 100, 1000)])
