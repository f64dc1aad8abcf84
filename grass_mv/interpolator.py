"""The public class."""

import warnings
from collections.abc import Callable, Iterable
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Array, is_lazy
from grass_mv.curves.curve import Curve
from grass_mv.curves.reduce import Reduced
from grass_mv.errors import AccuracyWarning
from grass_mv.fitting import fit_curve
from grass_mv.inputs.samples import refuse_on_dask
from grass_mv.reporting.diagnostics import (
    Diagnostics,
    diagnose,
    polynomial_figures,
    warning_for,
)
from grass_mv.reporting.plot import plot_curve
from grass_mv.sampling.interval import sample_adaptively
from grass_mv.storage import files as storage

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ManifoldInterpolator:
    """Interpolate subspaces, or points of another manifold, between parameter values.

    The samples are mapped into a chart, interpolated there, and mapped back. In the default
    maximum-volume chart around an orthonormal reference U₀, that is

        Y(s) = Σⱼ wⱼ(s) Uⱼ (U₀ᴴUⱼ)⁻¹,        U(s) = Y L⁻ᴴ with LLᴴ = YᴴY,

    where the weights wⱼ come from Arnoldi-orthogonalised polynomials. Where one polynomial in one
    chart is unsound, each interval gets its own stencil and chart.

    Parameters
    ----------
    nodes : (m,) or (m, d) array_like
        Distinct parameter values, in any order.
    points : (m, n, p) array_like
        Real or complex bases, which need not be orthonormal or aligned. Also a list or cell array
        of them, an (n, p, m) stack, m vectors, m projectors, a Dask array that is chunked by rows,
        or points of `manifold`.
    velocities : (m, n, p) or (m, d, n, p) array_like, optional
        The derivatives of `points` as given, for Hermite interpolation.
    manifold : geomstats space or pymanopt manifold, optional
        Points then come and go in its form. Only a Grassmannian has charts other than "normal".
    coordinates : {"auto", "mv-householder", "maxvol", "local", "normal"} or chart object
    polynomial : {"auto", "monomial", "v+a", "cv+a", "cv+a-surrogate", "rbf"} or basis object
    stencil : {"auto", "all"} or int
        The samples in each piece. "all" is a single polynomial.
    degree : int, optional
        Fit one polynomial of this total degree, by least squares.
    reference : int, optional
        Fit one polynomial in the chart around this sample. Default: the most central one.
    inner_product : (n, n) array, sparse matrix or LinearOperator, optional
        A Hermitian positive definite M. Bases come out with UᴴMU = I.
    extrapolate : bool
        Allow queries outside the nodes' range (their bounding box), which the estimate does not
        cover.

    Raises
    ------
    ChartError
        If a sample is outside a chart that was named.

    Warns
    -----
    AccuracyWarning
        If ``diagnostics.error_estimate`` exceeds 1e-2.

    Examples
    --------
    >>> import numpy as np
    >>> from grass_mv import subspace_error
    >>> line = lambda t: np.array([[1.0], [t], [t * t]])
    >>> nodes = np.linspace(0, 1, 20)
    >>> curve = ManifoldInterpolator(nodes, [line(t) for t in nodes])
    >>> subspace_error(curve(0.3), line(0.3)) < 1e-9
    True
    """

    _curve: Curve
    _extrapolate: bool
    _diagnostics: Diagnostics | None

    def __init__(
        self,
        nodes: ArrayLike,
        points: Any,
        velocities: Any = None,
        *,
        manifold: Any = None,
        coordinates: Any = "auto",
        polynomial: Any = "auto",
        stencil: int | str = "auto",
        degree: int | None = None,
        reference: int | None = None,
        inner_product: Any = None,
        extrapolate: bool = False,
    ) -> None:
        curve = fit_curve(
            nodes,
            points,
            velocities,
            manifold=manifold,
            inner_product=inner_product,
            coordinates=coordinates,
            polynomial=polynomial,
            stencil=stencil,
            degree=degree,
            reference=reference,
        )
        self._adopt(curve, extrapolate)
        named = any(str(option).lower() != "auto" for option in (coordinates, polynomial, stencil))
        warning = warning_for(curve, named or degree is not None or reference is not None)
        if warning:
            warnings.warn(warning, AccuracyWarning, stacklevel=2)

    def _adopt(
        self, curve: Curve, extrapolate: bool, diagnostics: Diagnostics | None = None
    ) -> "ManifoldInterpolator":
        self._curve, self._extrapolate, self._diagnostics = curve, bool(extrapolate), diagnostics
        return self

    def __repr__(self) -> str:
        curve = self._curve
        return (
            f"<ManifoldInterpolator: {len(curve.nodes.values)} samples of shape {curve.shape}, "
            f"error estimate {curve.plan.estimates.max():.1e}>"
        )

    @property
    def nodes(self) -> Array:
        """The nodes, read-only: sorted (m,), or (m, d) in lexicographic order."""
        values = self._curve.nodes.values
        nodes = values[:, 0] if values.shape[1] == 1 else values.view()
        nodes.flags.writeable = False
        return nodes

    @property
    def diagnostics(self) -> Diagnostics:
        """The error estimate, the conditioning, and what was chosen where."""
        if self._diagnostics is None:
            self._diagnostics = diagnose(self._curve, *polynomial_figures(self._curve))
        return self._diagnostics

    def __call__(self, s: ArrayLike, out: Array | None = None) -> Array:
        """Return the orthonormal basis U(s), or the point in the form that the samples had.

        Parameters
        ----------
        s : (...) or (..., d) array_like
            Parameter values.
        out : (..., n, p) ndarray, optional
            A writeable array or memory map of the result's shape and dtype, to fill and return.

        Returns
        -------
        (..., n, p) ndarray
            Continuous in `s`. It is a lazy Dask array if the samples were Dask arrays.
        """
        queries, batch = self._curve.nodes.read_queries(s, self._extrapolate)
        shape = batch + self._curve.shape
        if out is None:
            return self._curve.evaluate(queries, False).reshape(shape)
        self._check_out(out, shape)
        target = np.asarray(out)
        # Leading axes that no view can merge, as in a transposed array, are walked one by one.
        for index in np.ndindex(() if target.flags.c_contiguous else batch[:-1]):
            mine = queries.reshape(*batch, queries.shape[1])[index].reshape(-1, queries.shape[1])
            self._curve.evaluate(
                mine, False, target[index].reshape(len(mine), 1, *self._curve.shape)
            )
        return out

    def _check_out(self, out: Array, shape: tuple[int, ...]) -> None:
        data = self._curve.source.data
        if is_lazy(data):
            raise refuse_on_dask("out= (use dask.array.store or to_zarr on the result)")
        if not isinstance(out, np.ndarray):
            raise TypeError(f"out must be a NumPy array or memory map, not {type(out).__name__}.")
        if out.shape != shape or out.dtype != data.dtype or not out.flags.writeable:
            raise ValueError(
                f"out has shape {out.shape} and dtype {out.dtype}, but must be a writeable array "
                f"of shape {shape} and dtype {data.dtype}."
            )

    def velocity(self, s: ArrayLike) -> Array:
        """Return the horizontal lift (I − UUᴴ) U̇ of the derivative, at the basis U = curve(s).

        For projectors it is Ṗ, and on another manifold the tangent vector in that one's form. Where
        two pieces meet, it is the derivative from the right.

        Parameters
        ----------
        s : (...) or (..., d) array_like

        Returns
        -------
        (..., n, p) or (..., d, n, p) ndarray
        """
        queries, batch = self._curve.nodes.read_queries(s, self._extrapolate)
        parameters = queries.shape[1:] if queries.shape[1] > 1 else ()
        return self._curve.evaluate(queries, True).reshape(batch + parameters + self._curve.shape)

    def reduce(self, K: Any) -> Reduced:
        """Return the function s ↦ U(s)ᴴ K U(s), whose cost does not depend on n.

        Parameters
        ----------
        K : (n, n), (n, r) or (n,) array, sparse matrix or LinearOperator
            If it is not square, the function is s ↦ U(s)ᴴ K.

        Returns
        -------
        callable
            It takes `s` as the curve does, returns (..., p, p), (..., p, r) or (..., p), and can be
            pickled.
        """
        return Reduced(self._curve, K, self._extrapolate)

    def plot(self) -> "Figure":
        """Draw the error estimate, the pieces and the principal angles. Needs the `plot` extra."""
        return plot_curve(self._curve)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the curve to one `.npz` file at exactly `path`, atomically and without pickle."""
        storage.save(path, self._curve, self._extrapolate, self.diagnostics)

    @classmethod
    def load(cls, path: str | PathLike[str], manifold: Any = None) -> "ManifoldInterpolator":
        """Read a curve that `save` wrote. One on a manifold that is no Grassmannian needs it again.

        Raises
        ------
        ValueError
            If the file is damaged, foreign, or of a newer format.
        """
        return cls.__new__(cls)._adopt(*storage.load(path, manifold))

    @classmethod
    def from_function(
        cls,
        f: Callable[[float], Any],
        interval: tuple[float, float],
        tol: float = 1e-8,
        max_samples: int = 200,
        with_velocity: bool = False,
        workers: Callable[[Callable[..., Any], Iterable[float]], Iterable[Any]] | None = None,
        **options: Any,
    ) -> "ManifoldInterpolator":
        """Sample `f` where it is needed, until the error estimate is below `tol`.

        Parameters
        ----------
        f : callable
            Maps a float to a point or, with `with_velocity`, to (point, velocity). It is never
            called twice at one value.
        interval : (a, b)
        tol : float
            The error to reach, in the measure of `subspace_error`.
        max_samples : int
            The most calls of `f`.
        with_velocity : bool
        workers : map-like callable, optional
            Runs the calls of a round, such as ``multiprocessing.Pool().map``.
        **options
            Those of the constructor.

        Warns
        -----
        AccuracyWarning
            If the budget, noise or a jump stops it short of `tol`. The curve is still returned.

        Notes
        -----
        An exception from `f`, or a KeyboardInterrupt, propagates with the attribute ``samples``:
        the (nodes, points, velocities) so far, ready for ``ManifoldInterpolator(*error.samples)``.
        """
        extrapolate = options.pop("extrapolate", False)
        curve, warning = sample_adaptively(
            f, interval, tol, max_samples, with_velocity, workers, options
        )
        if warning:
            warnings.warn(warning, AccuracyWarning, stacklevel=2)
        return cls.__new__(cls)._adopt(curve, extrapolate)
