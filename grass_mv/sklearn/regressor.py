"""`ManifoldInterpolator` as an estimator of scikit-learn."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from grass_mv.arrays import EPSILON, Array, Operator
from grass_mv.coordinates.protocol import Chart
from grass_mv.errors import AccuracyWarning
from grass_mv.fitting import fit_curve
from grass_mv.geometry.manifolds import UserManifold
from grass_mv.inputs.containers import for_each_axis
from grass_mv.inputs.domain import are_same, as_given
from grass_mv.inputs.layout import split_points, split_samples
from grass_mv.inputs.samples import packed_samples
from grass_mv.interpolator import ManifoldInterpolator
from grass_mv.polynomials.protocol import Basis
from grass_mv.reporting.causes import warning_text
from grass_mv.scoring import r_squared


def _has_repeats(nodes: Array) -> bool:
    rows = nodes[np.lexsort(nodes.T[::-1])]
    return bool(are_same(rows[1:], rows[:-1], EPSILON / 2).all(axis=1).any())


def _read_targets(y: Any, count: int, manifold: UserManifold) -> Sequence[Array]:
    """Return one array for each row of X. As everywhere in scikit-learn, the first axis counts."""
    if y is None:
        raise ValueError("ManifoldRegressor requires y to be passed, but the target y is None.")
    samples = split_samples(packed_samples(manifold, y, None, 1)[0], "y")
    return split_points(samples, count, are_arrays=True)


class ManifoldRegressor(RegressorMixin, BaseEstimator):
    """Predict subspaces, arrays or points of a manifold from rows of parameters.

    It always extrapolates, as cross-validation needs.

    Parameters
    ----------
    manifold : "euclidean", geomstats space or pymanopt manifold, optional
        By default, targets are subspaces or, if each is one number, numbers.
    coordinates, polynomial, stencil, degree, reference, inner_product, period, scale
        As for `ManifoldInterpolator`.
    smooth : bool
        Treat the targets as noisy. It is turned on by itself if rows of X repeat.

    Attributes
    ----------
    curve_ : ManifoldInterpolator
        The fit, with its diagnostics and velocities.
    """

    __module__ = "grass_mv.sklearn"  # So that pickles name no internal module.

    def __init__(
        self,
        manifold: UserManifold = None,
        *,
        coordinates: str | Chart = "auto",
        polynomial: str | Basis = "auto",
        stencil: int | str = "auto",
        degree: int | None = None,
        reference: int | None = None,
        inner_product: Operator = None,
        period: float | Sequence[float | None] | None = None,
        scale: str | Sequence[str] = "auto",
        smooth: bool = False,
    ) -> None:
        self.manifold = manifold
        self.coordinates = coordinates
        self.polynomial = polynomial
        self.stencil = stencil
        self.degree = degree
        self.reference = reference
        self.inner_product = inner_product
        self.period = period
        self.scale = scale
        self.smooth = smooth

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: ArrayLike, y: Any) -> "ManifoldRegressor":
        """Fit the points `y` (m, ...) at the rows of `X` (m, d).

        Warns
        -----
        AccuracyWarning
            As `ManifoldInterpolator` does.
        """
        nodes = validate_data(self, X, ensure_min_samples=2)
        points = _read_targets(y, len(nodes), self.manifold)
        options = self.get_params(deep=False)
        options["smooth"] = self.smooth or _has_repeats(nodes)
        if self.manifold is None and points[0].size == 1:
            options["manifold"] = "euclidean"
        fit, concerns = fit_curve(nodes, list(points), None, **options)

        # Rows that were held out may be zero or negative, where a logarithm that was chosen ends.
        named, chosen = (
            for_each_axis(self.scale, nodes.shape[1], "scale"),
            fit.curve.domain.scale_names,
        )
        scales = [
            "asinh" if name == "log" and str(wish).lower() == "auto" else name
            for wish, name in zip(named, chosen, strict=True)
        ]
        if scales != list(chosen):
            fit, concerns = fit_curve(nodes, list(points), None, **{**options, "scale": scales})

        self.curve_ = ManifoldInterpolator.__new__(ManifoldInterpolator)._adopt(fit, True)
        self.point_shape_ = points[0].shape
        if concerns:
            warnings.warn(warning_text(concerns), AccuracyWarning, stacklevel=2)
        return self

    @overload
    def predict(self, X: ArrayLike, return_error: Literal[False] = False) -> Array: ...

    @overload
    def predict(self, X: ArrayLike, return_error: Literal[True]) -> tuple[Array, Array]: ...

    def predict(self, X: ArrayLike, return_error: bool = False) -> Array | tuple[Array, Array]:
        """Return the points (q, ...) at the rows of `X` (q, d), and their error estimates (q,)."""
        check_is_fitted(self)
        queries = as_given(validate_data(self, X, reset=False))
        points = self.curve_(queries)
        if not isinstance(points, list):  # A list holds points that are tuples.
            points = points.reshape(len(queries), *self.point_shape_)
        return (points, self.curve_.error_estimate(queries)) if return_error else points

    def score(self, X: ArrayLike, y: Any) -> float:
        """Return R² = 1 − Σ d(yᵢ, ŷᵢ)² / Σ d(yᵢ, ȳ)², with the Fréchet mean ȳ, as geomstats does.

        The distance d is the manifold's own. For subspaces it is the norm of the principal angles.
        """
        predicted, (curve, space, _) = self.predict(X), self.curve_._fit
        found, truth = (_read_targets(x, len(predicted), self.manifold) for x in (predicted, y))
        if truth[0].size != found[0].size:
            raise ValueError(f"y[0] has shape {truth[0].shape}, but must have {found[0].shape}.")
        if not all(np.isfinite(point).all() for point in truth):
            raise ValueError("y contains NaN or infinity.")
        truth = [np.asarray(point).reshape(found[0].shape) for point in truth]
        return r_squared(space, curve.domain.box.mean(axis=0), truth, list(map(np.asarray, found)))
