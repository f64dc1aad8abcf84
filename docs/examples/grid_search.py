"""Choose the chart and the basis by scikit-learn's `GridSearchCV`, beside geomstats' regression."""

import warnings
from time import perf_counter

import numpy as np
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.learning.geodesic_regression import GeodesicRegression
from geomstats.numerics.optimization import ScipyMinimize
from sklearn.model_selection import GridSearchCV, KFold

from grass_mv import AccuracyWarning
from grass_mv.sklearn import ManifoldRegressor

warnings.simplefilter("ignore", AccuracyWarning)  # The search is meant to meet poor methods.
sphere, random = Hypersphere(5), np.random.default_rng(0)
terms = random.standard_normal((3, 6))


def direction(X):
    vectors = 2 * terms[0] + np.sin(3 * X) * terms[1] + X**2 * terms[2]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


X, X_test = np.linspace(0, 1, 20)[:, None], random.random((50, 1))
choices = {"coordinates": ["mv-householder", "normal"], "polynomial": ["v+a", "kernel", "rbf"]}
folds = KFold(4, shuffle=True, random_state=0)
search = GridSearchCV(ManifoldRegressor(sphere), choices, cv=folds).fit(X, direction(X))
print("The search chose", search.best_params_)

geodesic = GeodesicRegression(sphere)
geodesic.optimizer = ScipyMinimize()  # Its own optimiser needs geomstats' autograd backend.
for name, model, rows, test_rows in (
    ("ManifoldRegressor", search.best_estimator_, X, X_test),
    ("GeodesicRegression", geodesic, X[:, 0], X_test[:, 0]),
):
    start = perf_counter()
    found = model.fit(rows, direction(X)).predict(test_rows)
    seconds, error = perf_counter() - start, np.linalg.norm(found - direction(X_test), axis=1).max()
    print(f"{name:20} largest error {error:.1e}, in {seconds:.2f} s")
