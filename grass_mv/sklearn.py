"""A regressor and a transformer for scikit-learn. Needs the `sklearn` extra."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import norm

from grass_mv.arrays import EPSILON, Array, Operator, evenly, is_lazy, precision, working_type
from grass_mv.coordinates.protocol import Chart
from grass_mv.distance import orthonormal_sides
from grass_mv.errors import AccuracyWarning, ChartError
from grass_mv.fitting import fit_curve
from grass_mv.geometry.geodesics import CUT_LOCUS
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import UserManifold
from grass_mv.geometry.retraction import Reflectors
from grass_mv.inputs.containers import for_each_axis, read_integer, read_numbers, read_real
from grass_mv.inputs.domain import are_same, as_given
from grass_mv.inputs.forms import Form, infer_form
from grass_mv.inputs.layout import split_points, split_samples
from grass_mv.inputs.nodes import onto_breaks, read_breaks
from grass_mv.inputs.samples import packed_samples
from grass_mv.interpolator import ManifoldInterpolator
from grass_mv.optional import require
from grass_mv.polynomials.protocol import Basis
from grass_mv.reporting.causes import warning_text
from grass_mv.scoring import r_squared

require("sklearn", "sklearn")
from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    RegressorMixin,
    TransformerMixin,
)
from sklearn.exceptions import UndefinedMetricWarning  # noqa: E402
from sklearn.utils.validation import check_array, check_is_fitted, validate_data  # noqa: E402

__all__ = ["MVCoordinates", "ManifoldRegressor"]

MEAN_SWEEPS = 20
"""This many steps of subspace iteration find the mean well enough to serve as a reference."""
REFERENCES_TRIED = 30
"""Beside the mean, at most this many samples are tried as the reference."""
FAR_MORE_CENTRAL = 2.0
"""A sample replaces the mean only if its worst cosine to the others is this many times larger."""
EDGE_ROUNDINGS = 30
"""A cosine within this many roundings of the samples is zero."""
NEAR_EDGE = 0.1
"""Below this cosine, 84 degrees from the reference, a sample's coordinates swamp the others'."""
SAME_LENGTH = 1e-5
"""Rows that were normalised, and then printed or stored, differ in length by less than this."""


def _has_repeats(nodes: Array, breaks: ArrayLike | None) -> bool:
    """Tell whether a row repeats, other than on a break."""
    cuts = read_breaks(breaks, nodes, np.zeros(1), EPSILON)
    nodes = nodes[~np.isin(onto_breaks(nodes, cuts, EPSILON)[:, 0], cuts)]
    rows = nodes[np.lexsort(nodes.T[::-1])]
    return bool(are_same(rows[1:], rows[:-1], EPSILON / 2).all(axis=1).any())


def _read_targets(y: Any, count: int, manifold: UserManifold) -> Sequence[Array]:
    """Return one array for each row of X. As everywhere in scikit-learn, the first axis counts."""
    if y is None:
        raise ValueError("ManifoldRegressor requires y to be passed, but the target y is None.")
    samples = split_samples(packed_samples(manifold, y, None, 1)[0], "y")
    return split_points(samples, count, are_arrays=True)


def _read_weights(sample_weight: ArrayLike | None, count: int) -> Array:
    if sample_weight is None:
        return np.ones(count)
    weights = read_real(sample_weight, "sample_weight").astype(float).ravel()
    if len(weights) != count:
        raise ValueError(f"sample_weight has {len(weights)} entries, but X has {count} rows.")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise ValueError("sample_weight must be finite and not negative, and not all zero.")
    return weights


def _differ_in_length(rows: Sequence[Array]) -> bool:
    """Tell vectors that look like several outputs, and not like the directions of lines."""
    if rows[0].ndim != 1 or rows[0].size == 1 or is_lazy(rows[0]):
        return False
    lengths = np.array([norm(row.astype(working_type(row.dtype))) for row in rows])
    return bool(np.ptp(lengths) > max(SAME_LENGTH, precision(rows[0].dtype)) * lengths.max())


class ManifoldRegressor(RegressorMixin, BaseEstimator):
    """Predict subspaces, arrays or points of a manifold from rows of parameters.

    It always extrapolates, as cross-validation needs.

    Parameters
    ----------
    manifold : "euclidean", geomstats space or pymanopt manifold, optional
        By default, targets are subspaces or, if each is one number, numbers. So each row of a 2-D
        `y` spans a line. For several ordinary outputs, pass "euclidean".
    coordinates, polynomial, stencil, degree, reference, inner_product, period, scale, breaks
        As for `ManifoldInterpolator`.
    smooth : bool
        Treat the targets as noisy. It is turned on by itself if rows of X repeat.

    Attributes
    ----------
    curve_ : ManifoldInterpolator
        The fit, with its diagnostics and velocities.
    """

    breaks: ArrayLike | None = None  # The pickles of earlier releases lack it.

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
        breaks: ArrayLike | None = None,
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
        self.breaks = breaks

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: ArrayLike, y: Any) -> "ManifoldRegressor":
        """Fit the points `y` (m, ...) at the rows of `X` (m, d).

        Warns
        -----
        AccuracyWarning
            As `ManifoldInterpolator` does, and if rows that are read as lines differ in length.
        """
        nodes = validate_data(self, X, ensure_min_samples=2)
        points = _read_targets(y, len(nodes), self.manifold)
        options = self.get_params(deep=False)
        options["smooth"] = self.smooth or _has_repeats(nodes, self.breaks)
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
        if self.manifold is None and self.inner_product is None and _differ_in_length(points):
            warnings.warn(
                "The rows of y differ in length, but each is read as a line, so the predictions "
                'have length one. For ordinary outputs, pass manifold="euclidean". Rows of one '
                "length mean lines, and get no warning.",
                AccuracyWarning,
                stacklevel=2,
            )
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

    def score(self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """Return R² = 1 − Σ wᵢ d(yᵢ, ŷᵢ)² / Σ wᵢ d(yᵢ, ȳ)², with the weighted Fréchet mean ȳ.

        The distance d is the manifold's own. For subspaces it is the norm of the principal angles.
        As with `r2_score`, a constant `y` scores 1 if it is met and else 0.

        Parameters
        ----------
        X : (q, d) array_like
        y : (q, ...) array_like
        sample_weight : (q,) array_like, optional
            The wᵢ. Default: all are one.

        Warns
        -----
        UndefinedMetricWarning
            For one sample, whose score is nan.
        """
        predicted, (curve, space, _) = self.predict(X), self.curve_._fit
        found, truth = (_read_targets(x, len(predicted), self.manifold) for x in (predicted, y))
        if truth[0].size != found[0].size:
            raise ValueError(f"y[0] has shape {truth[0].shape}, but must have {found[0].shape}.")
        if not all(np.isfinite(point).all() for point in truth):
            raise ValueError("y contains NaN or infinity.")
        truth = [np.asarray(point).reshape(found[0].shape) for point in truth]
        weights, centre = _read_weights(sample_weight, len(truth)), curve.domain.box.mean(axis=0)
        if len(truth) < 2:
            message = "R^2 is not defined for fewer than two samples."
            warnings.warn(message, UndefinedMetricWarning, stacklevel=2)
            return np.nan
        return r_squared(space, centre, truth, list(map(np.asarray, found)), weights)


def _bases(form: Form, points: Array) -> Array:
    """Return orthonormal bases (m, n, p) for bases, vectors or projectors."""
    bases = np.array([form.basis(point, f"X[{i}]") for i, point in enumerate(points)])
    return orthonormal_sides(bases, None, "X")[0]


def _least_cosines(reference: Array, bases: Array) -> Array:
    return np.linalg.svd(adjoint(reference) @ bases, compute_uv=False)[:, -1]


def _central(bases: Array) -> Array:
    """Return the leading eigenspace of the mean projector, unless a sample is far more central."""
    tried = bases[evenly(len(bases), REFERENCES_TRIED)]
    cosines = np.array([_least_cosines(basis, bases) for basis in tried])
    mean, sample = tried[cosines.sum(axis=1).argmax()], tried[cosines.min(axis=1).argmax()]
    for _ in range(MEAN_SWEEPS):
        mean = np.linalg.qr(np.tensordot(bases, adjoint(bases) @ mean, ((0, 2), (0, 1))))[0]
    of_sample, of_mean = (_least_cosines(x, bases).min() for x in (sample, mean))
    return sample.copy() if of_sample > FAR_MORE_CENTRAL * of_mean else mean


class MVCoordinates(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Turn subspaces into the (n − p) p numbers Ξ = Ũ₂Ũ₁⁻¹ of the paper's chart, and back.

    Ũ = QᴴU is a sample after the reflections Q that take the reference to the first p axes. The
    singular values of Ξ are the tangents of the principal angles to the reference.

    Parameters
    ----------
    reference : int, (n, p) or (n, n) array_like, optional
        The subspace that has the coordinates zero, or the index of such a sample. Default: the mean
        of the samples, or one of them that is far more central.

    Attributes
    ----------
    reference_ : (n, p) ndarray
        An orthonormal basis of the reference.
    """

    def __init__(self, reference: int | ArrayLike | None = None) -> None:
        self.reference = reference

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _read(self, X: Any, is_fit: bool) -> Array:
        points = np.asarray(X)
        if not np.iscomplexobj(points):  # scikit-learn's own check refuses complex numbers.
            points = check_array(
                X, allow_nd=True, ensure_all_finite=False, ensure_min_features=1 + is_fit
            )
        if points.ndim not in (2, 3) or not points.size:
            raise ValueError(
                f"X has shape {points.shape}, but must be bases (m, n, p), vectors (m, n) or "
                "projectors (m, n, n)."
            )
        validate_data(
            self, X if hasattr(X, "shape") else points, reset=is_fit, skip_check_array=True
        )
        return points

    def _named_reference(self, bases: Array) -> Array:
        m, n, p = bases.shape
        if isinstance(self.reference, Integral):
            index = read_integer(self.reference, "reference", -m, m - 1, f"X has {m} samples")
            return bases[index].copy()
        given = np.asarray(read_numbers(self.reference, "reference"))
        form = infer_form(given, "reference")
        if (form.n, form.p) != (n, p):
            raise ValueError(f"reference is in Gr({form.n}, {form.p}), but X is in Gr({n}, {p}).")
        return orthonormal_sides(form.basis(given, "reference"), None, "reference")[0]

    def _check_inside(self, bases: Array, rounding: float) -> None:
        cosines = _least_cosines(self.reference_, bases)
        if len(outside := np.flatnonzero(cosines <= max(CUT_LOCUS, EDGE_ROUNDINGS * rounding))):
            raise ChartError(
                f"X[{outside[0]}] is at the edge of the chart: one of its principal angles to the "
                f"reference is pi/2. This holds for {len(outside)} of the {len(bases)} samples. "
                "Leave them out, or choose another reference."
            )
        if near := np.count_nonzero(cosines < NEAR_EDGE):
            warnings.warn(
                f"Near the edge of the chart lie {near} of the {len(bases)} samples. "
                f"X[{cosines.argmin()}] is {np.degrees(np.arccos(cosines.min())):.1f} degrees from "
                f"the reference, so its coordinates have the size {1 / cosines.min():.1e} and "
                "distort all distances. Use fewer columns, a more central reference, or the "
                "projectors' entries as features.",
                AccuracyWarning,
                stacklevel=3,
            )

    def fit(self, X: ArrayLike, y: Any = None) -> "MVCoordinates":
        """Choose the reference, for bases (m, n, p), vectors (m, n) or projectors (m, n, n).

        Raises
        ------
        ChartError
            If a sample is at a right angle to the reference.

        Warns
        -----
        AccuracyWarning
            If one is within 6 degrees of that.
        """
        points = self._read(X, is_fit=True)
        form = infer_form(points[0], "X[0]")
        bases = _bases(form, points)
        self.reference_ = (
            _central(bases) if self.reference is None else self._named_reference(bases)
        )
        self.point_shape_, self.occupation_ = points.shape[1:], form.occupation
        self._check_inside(bases, precision(points.dtype))
        self._n_features_out = (form.n - form.p) * form.p
        return self

    def _form(self, shape: tuple[int, ...]) -> Form:
        n, p = self.reference_.shape
        if shape not in ((n, n), (n, p), (n,) * (p == 1)):
            raise ValueError(f"X[0] has shape {shape}, but the reference is in Gr({n}, {p}).")
        return Form(n, p, projectors=shape == (n, n) and n > p, occupation=self.occupation_)

    def transform(self, X: ArrayLike) -> Array:
        """Return the coordinates (m, (n − p) p), with each Ξ flattened by rows.

        It raises and warns as `fit` does.
        """
        check_is_fitted(self)
        points, p = self._read(X, is_fit=False), self.reference_.shape[1]
        bases = _bases(self._form(points.shape[1:]), points)
        self._check_inside(bases, precision(points.dtype))
        turned = Reflectors.of(self.reference_).to_axes(bases)
        return (turned[:, p:] @ np.linalg.inv(turned[:, :p])).reshape(len(bases), -1)

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Return the spans of Q [I; Ξ] for coordinates (m, (n − p) p), in the form of `fit`."""
        check_is_fitted(self)
        given, (n, p) = np.asarray(read_numbers(X, "X")), self.reference_.shape
        if given.shape[1:] != (self._n_features_out,) or not np.isfinite(given).all():
            raise ValueError(
                f"X has shape {given.shape}, but must be finite, of shape (m, {(n - p) * p})."
            )
        graphs: Array = np.empty((len(given), n, p), working_type(given.dtype))
        graphs[:, :p], graphs[:, p:] = np.eye(p), given.reshape(len(given), n - p, p)
        bases = Reflectors.of(self.reference_).from_axes(np.linalg.qr(graphs)[0])
        points = self._form(self.point_shape_).points(bases)
        return points.reshape(len(given), *self.point_shape_)
