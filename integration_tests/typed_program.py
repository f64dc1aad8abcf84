"""A user's program, which CI gives to mypy. Each public call must have the type that it names."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from typing_extensions import assert_type

from grass_mv import ManifoldInterpolator, ModeInterpolator, Predictor, compare
from grass_mv.sklearn import ManifoldRegressor, MVCoordinates

Array = NDArray[Any]


def program(
    nodes: NDArray[np.float64], bases: NDArray[np.float64], matrix: NDArray[np.float64]
) -> None:
    curve = ManifoldInterpolator(nodes, bases)
    assert_type(curve(0.3), Array)
    assert_type(curve.velocity([0.3, 0.4]), Array)
    assert_type(curve.error_estimate(0.3), float)
    assert_type(curve.error_estimate(nodes), Array)
    assert_type(curve.diagnostics.error_estimate, float)
    assert_type(curve.suggest(4), Array)
    assert_type(curve.residues(), Array)
    assert_type(ManifoldInterpolator.load("curve.npz")(0.3), Array)

    assert_type(curve.reduce(matrix)(0.3), Array)
    assert_type(curve.reduce({"K": matrix}).velocity(0.3), dict[str, Array])
    assert_type(curve.carry({"K": bases}).error_estimate(0.3), dict[str, Array])
    assert_type(curve.observe(matrix).error_estimate(nodes), Array)
    assert_type(curve.modes(matrix)(0.3), tuple[Array, Array])

    spectrum = ModeInterpolator(nodes, matrix, bases)
    assert_type(spectrum(0.3), tuple[Array, Array])
    assert_type(spectrum.plot(), Figure)
    assert_type(Predictor().predict(0.3), Array)
    assert_type(compare(nodes, bases).verdict, str)

    regressor = ManifoldRegressor().fit(matrix, bases)
    assert_type(regressor.predict(matrix), Array)
    assert_type(regressor.predict(matrix, return_error=True), tuple[Array, Array])
    assert_type(MVCoordinates().fit(bases).transform(bases), Array)
