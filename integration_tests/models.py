"""The anemometer and thermal models of the MOR Wiki, by way of Ruda Zhang's R package gpsr.

The matrices are not part of this project. They are looked for in the folder GRASS_MV_DATA, or in
../shared/data beside the checkout.
"""

import os
from functools import cache
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

DATA = Path(os.environ.get("GRASS_MV_DATA", Path(__file__).parents[2] / "shared" / "data"))


def missing(name):
    """Return why a model cannot be used, or None."""
    found = (DATA / f"{name}.mat").exists()
    return None if found else f"{name}.mat is absent: set GRASS_MV_DATA to the folder that holds it"


@cache
def _matrices(name):
    return {k: csc_matrix(v) for k, v in loadmat(DATA / f"{name}.mat").items() if k[0] != "_"}


@cache
def _anemometer_modes(v):
    model, step = _matrices("anemometer"), 1e-3
    system = model["E"] - step * (model["A1"] + v * (model["A2"] - model["A1"]))
    solver, load = splu(system, permc_spec="MMD_AT_PLUS_A"), step * model["B"].toarray().ravel()
    states = [np.zeros_like(load)]
    for _ in range(50):
        states.append(solver.solve(model["E"] @ states[-1] + load))
    return np.linalg.svd(np.array(states[1:]).T, full_matrices=False)[0][:, :12].copy()


def anemometer(v, p):
    """Return the first p POD modes of 50 backward-Euler steps at flow velocity v."""
    return _anemometer_modes(float(v))[:, :p]


def thermal(log_h):
    """Return the responses at four frequencies, for film coefficients 10**log_h."""
    model, sides = _matrices("thermal"), ("Atop", "Abottom", "Aside")
    system = model["A"] - sum(10**x * model[side] for x, side in zip(log_h, sides, strict=True))
    load = model["B"].toarray()
    return np.hstack([splu(s * model["E"] - system).solve(load) for s in (1, 10, 100, 1000)])
