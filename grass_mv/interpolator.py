"""The public class."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from grass_mv import carrying
from grass_mv.arrays import Array, Operator
from grass_mv.caching import cached_property
from grass_mv.coordinates.protocol import Chart
from grass_mv.curves.interpolant import Interpolant, expected_errors
from grass_mv.curves.results import fill_with_points, needs_conversion, point_shape, results
from grass_mv.embeddings.hosts import unpacked
from grass_mv.errors import AccuracyWarning
from grass_mv.fitting import fit_curve
from grass_mv.geometry.manifolds import UserManifold
from grass_mv.inputs.domain import as_given
from grass_mv.inputs.layout import named_terms, read_sides
from grass_mv.inputs.queries import read_queries
from grass_mv.methods.rational.curve import RationalCurve
from grass_mv.pickling import PickledByPublicName
from grass_mv.polynomials.protocol import Basis
from grass_mv.reduced import Key, Reduced
from grass_mv.reduction.observation import observe
from grass_mv.reduction.reduce import reduce_curve
from grass_mv.reporting.causes import warning_text
from grass_mv.reporting.diagnostics import Diagnostics, diagnose
from grass_mv.reporting.plot import plot_curve
from grass_mv.resonances import as_rationals
from grass_mv.sampling.choice import Forecast, suggest
from grass_mv.sampling.curves import Curves, Tolerance
from grass_mv.sampling.loop import sample_adaptively
from grass_mv.sampling.sampler import Map
from grass_mv.storage import files
from grass_mv.storage.legacy import pickles as old_pickles

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ManifoldInterpolator(PickledByPublicName):
    """Interpolate subspaces, or points of another manifold, between parameter values.

    Each sample Uⱼ is replaced by coordinates Uⱼ Pⱼ, these are interpolated, and the result is made
    orthonormal:

        Y(s) = Σⱼ wⱼ(s) Uⱼ Pⱼ,        U(s) = Y L⁻ᴴ with LLᴴ = YᴴY.

    In the paper's maximum-volume chart around U₀, Pⱼ = (U₀ᴴUⱼ)⁻¹, and the weights wⱼ come from
    Arnoldi-orthogonalised polynomials. Where that is unsound, the defaults choose other Pⱼ, local
    stencils, a kernel or a rational function, by cross-validation.

    Parameters
    ----------
    nodes : (m,) or (m, d) array_like
        Parameter values, in any order; distinct unless `smooth`. If they are a DataFrame, queries
        that are a DataFrame or a Series are matched to its columns by name.
    points : (m, n, p) array_like
        Real or complex bases, which need not be orthonormal or aligned. Also a list or cell array
        of them, an (n, p, m) stack, m vectors, m projectors or density matrices, a Dask array that
        is chunked by rows, or points of `manifold`.
    velocities : (m, n, p) or (m, d, n, p) array_like, optional
        The derivatives of `points` as given, for Hermite interpolation.
    manifold : "euclidean", geomstats space or pymanopt manifold, optional
        With "euclidean", points are numbers or arrays of any one shape, such as solutions, and the
        first axis counts them. Otherwise they come and go in the manifold's own form.
    coordinates : str or chart object
        "auto", "mv-householder", "smoothest", "normal", "maxvol" or "local".
    polynomial : str or basis object
        "auto", "v+a", "cv+a", "cv+a-surrogate", "monomial", "kernel" or "rbf". Over one
        parameter also "rational", for subspaces and arrays. For arrays also "equation".
    stencil : {"auto", "all"} or int
        The samples in each piece. "all" is a single polynomial.
    degree : int, optional
        Fit one polynomial of this total degree, by least squares.
    reference : int, optional
        Fit one polynomial in the chart around this sample. Default: the most central one.
    inner_product : (n, n) or (n,) array, sparse matrix, LinearOperator or callable, optional
        A Hermitian positive definite M, its diagonal, or a function s ↦ M. Bases come out with
        UᴴMU = I.
    extrapolate : bool
        Allow queries outside the nodes' range (their bounding box).
    period : float or sequence, optional
        The period of the parameter; for several, one for each, and None for an axis without.
    scale : {"auto", "linear", "log", "asinh"} or sequence
        Interpolate in s, in log s, or in asinh(s / c) for decades that include zero or are
        negative. Queries are always in your own units.
    smooth : bool
        Treat the samples as noisy, and fit them instead of passing through them.
    breaks : sequence of float, optional
        Places along one parameter where the samples have a corner or a jump. Each stretch between
        them is fitted by itself, and a query at a break gets the right-hand one. A node on a break
        may come twice, once for each side.

    Raises
    ------
    ChartError
        If a sample is outside a chart that was named, or `log` and `exp` do not give it back.

    Warns
    -----
    AccuracyWarning
        If the result should not be trusted, as when the error estimate exceeds 1e-2. It names the
        cause and the cure.

    References
    ----------
    Niu, Jiang, Fei, Xiong and Li, "Stable High-Order Interpolation on the Grassmann Manifold by
    Maximum-Volume Coordinates and Arnoldi Orthogonalization", arXiv:2603.23858.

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

    def __init__(
        self,
        nodes: ArrayLike,
        points: Any,
        velocities: Any = None,
        *,
        manifold: UserManifold = None,
        coordinates: str | Chart = "auto",
        polynomial: str | Basis = "auto",
        stencil: int | str = "auto",
        degree: int | None = None,
        reference: int | None = None,
        inner_product: Operator = None,
        extrapolate: bool = False,
        period: float | Sequence[float | None] | None = None,
        scale: str | Sequence[str] = "auto",
        smooth: bool = False,
        breaks: ArrayLike | None = None,
    ) -> None:
        fit, concerns = fit_curve(
            nodes,
            points,
            velocities,
            manifold=manifold,
            inner_product=inner_product,
            period=period,
            coordinates=coordinates,
            polynomial=polynomial,
            stencil=stencil,
            degree=degree,
            reference=reference,
            scale=scale,
            smooth=smooth,
            breaks=breaks,
        )
        self._adopt(fit, extrapolate)
        if concerns:
            warnings.warn(warning_text(concerns), AccuracyWarning, stacklevel=2)

    def _adopt(self, fit: Interpolant, extrapolate: bool) -> "ManifoldInterpolator":
        self._fit, self._curve, self._extrapolate = fit, fit.curve, bool(extrapolate)
        self._shape = point_shape(fit.curve, fit.space)
        self._converts = needs_conversion(fit.curve, fit.space)
        self._packer = fit.space.host if fit.space.host and fit.space.host.is_packed else None
        return self

    def __getstate__(self) -> dict[str, Any]:
        own = {name: x for name, x in vars(self).items() if not name.startswith("_")}
        return {**self._fit.state(self._extrapolate).state, "attributes": own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = old_pickles.curve_state(state) if "_curve" in state else state
        self._adopt(*files.restore(state, Interpolant.from_state))
        vars(self).update(state.get("attributes", {}))

    def __repr__(self) -> str:
        return (
            f"<ManifoldInterpolator: {len(self.nodes)} samples of shape {self._shape}, "
            f"error estimate {self._fit.largest_error:.1e}>"
        )

    @property
    def nodes(self) -> Array:
        """The nodes, read-only: sorted (m,), or (m, d) in lexicographic order."""
        return self._curve.domain.sorted_nodes

    @property
    def diagnostics(self) -> Diagnostics:
        """The error estimate, the conditioning, and what was chosen where."""
        return self._diagnostics

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return diagnose(self._fit)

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
            Continuous in `s`. It is a lazy Dask array if the samples were Dask arrays. Points that
            are tuples or lists come in nested lists with the shape of `s`.
        """
        curve, space = self._curve, self._fit.space
        queries, batch = read_queries(curve.domain, s, self._extrapolate)
        if out is None:
            point = curve.point(queries) if not (batch or self._converts) else None
            if point is None:
                point = results(curve, space, queries, False).reshape(batch + self._shape)
            return unpacked(self._packer, point, len(batch)) if self._packer else point[()]
        if self._packer:
            raise ValueError("out= needs points that are arrays, but this manifold has tuples.")
        fill_with_points(curve, space, queries.reshape(*batch, queries.shape[1]), out)
        return out

    def velocity(self, s: ArrayLike) -> Array:
        """Return the horizontal lift (I − UUᴴ) U̇ of the derivative, at the basis U = curve(s).

        For projectors and densities it is Ṗ, and on another manifold the tangent vector in that
        one's form. Where two pieces meet, it is the derivative from the right. To differentiate an
        output that depends on the basis, and not only on its span, use `Reduced.velocity`.

        Parameters
        ----------
        s : (...) or (..., d) array_like

        Returns
        -------
        (..., n, p) or (..., d, n, p) ndarray
        """
        queries, batch = read_queries(self._curve.domain, s, self._extrapolate)
        parameters = queries.shape[1:] if queries.shape[1] > 1 else ()
        velocities = results(self._curve, self._fit.space, queries, True)
        velocities = velocities.reshape(batch + parameters + self._shape)
        if self._packer:
            return unpacked(self._packer, velocities, len(batch + parameters), is_tangent=True)
        return velocities[()]

    @overload
    def error_estimate(self, s: float) -> float: ...  # type: ignore[overload-overlap]

    @overload
    def error_estimate(self, s: ArrayLike) -> Array: ...

    def error_estimate(self, s: ArrayLike) -> float | Array:
        """Return the error expected at each s, also beyond the nodes.

        It is in the measure of `subspace_error` or, for other points, of their distance. It is a
        heuristic that is meant to be a few times too high, and nan with too few samples to tell.

        Parameters
        ----------
        s : (...) or (..., d) array_like

        Returns
        -------
        float or (...) ndarray
        """
        queries, batch = read_queries(self._curve.domain, s, extrapolate=True)
        return expected_errors(self._curve, self._fit.quality, queries).reshape(batch)[()]

    @overload
    def reduce(self, K: Mapping[Key, Any]) -> Reduced[dict[Key, Array]]: ...  # type: ignore[overload-overlap]

    @overload
    def reduce(self, K: object) -> Reduced[Array]: ...

    def reduce(self, K: Operator) -> Reduced[Any]:
        """Return the function s ↦ U(s)ᴴ K U(s), whose cost does not depend on n.

        Parameters
        ----------
        K : (n, n), (n, r) or (n,) array, sparse matrix or LinearOperator, or a dict of these
            If it is not square, the function is s ↦ U(s)ᴴ K. The terms of a dict share their work.

        Returns
        -------
        Reduced
            It takes `s` as the curve does, and returns (..., p, p), (..., p, r) or (..., p), or a
            dict of these.
        """
        terms, keys = named_terms(K, "K")
        return Reduced(
            reduce_curve(self._fit.sums, self._fit.space, terms), self._extrapolate, keys
        )

    @overload
    def carry(  # type: ignore[overload-overlap]
        self, matrices: Mapping[Key, Any], two_sided: bool | Mapping[Any, bool] | None = None
    ) -> Reduced[dict[Key, Array]]: ...

    @overload
    def carry(
        self, matrices: object, two_sided: bool | Mapping[Any, bool] | None = None
    ) -> Reduced[Array]: ...

    def carry(
        self, matrices: Any, two_sided: bool | Mapping[Any, bool] | None = None
    ) -> Reduced[Any]:
        """Interpolate each sample's own reduced matrices, without the full operator.

        From Aⱼ = WⱼᴴKⱼWⱼ or bⱼ = Wⱼᴴfⱼ, in the bases Wⱼ exactly as they were given, it returns

            A(s) ≈ U(s)ᴴ K(s) U(s),    b(s) ≈ U(s)ᴴ f(s),    with U(s) = curve(s).

        Hermitian samples give Hermitian results.

        Parameters
        ----------
        matrices : (m, p, p), (m, p, r) or (m, p) array_like, or a dict of these
            In the order in which the nodes were given. The terms of a dict share their work.
        two_sided : bool, or a dict of them, optional
            False says that square samples are p loads Wⱼᴴfⱼ. Default: square ones are matrices.

        Returns
        -------
        Reduced
            It takes `s` as the curve does, and has its own `error_estimate`.

        Warns
        -----
        AccuracyWarning
            If the estimate exceeds 1e-2.
        """
        terms, keys = named_terms(matrices, "matrices")
        carried, warning = carrying.carry(self._fit, terms, read_sides(two_sided, keys))
        if warning:
            warnings.warn(warning, AccuracyWarning, stacklevel=2)
        return Reduced(carried, self._extrapolate, keys)

    def modes(self, eigenvalues: ArrayLike) -> Reduced[tuple[Array, Array]]:
        """Interpolate eigenvalues and their modes, through crossings.

        The columns Wⱼ = UⱼRⱼ of a sample and their values Λⱼ give the matrix RⱼΛⱼRⱼ⁻¹, which is
        carried. The columns may have any scale, be complex, and need not be orthogonal. With the
        singular values of a POD, the modes come in order of energy. The last mode needs a gap above
        it. Without one, use `ModeInterpolator`.

        Parameters
        ----------
        eigenvalues : (m, p) array_like
            One for each column of each sample, in the order in which both were given.

        Returns
        -------
        Reduced
            It takes `s` as the curve does, and returns `values` (..., p) and `mix` (..., p, p). The
            modes are ``curve(s) @ mix``, each of length one. The values descend if those of all
            samples do, and else ascend by their real parts. Conjugate pairs keep the samples'
            order, with the lower of each first.

        Warns
        -----
        AccuracyWarning
            If the estimate exceeds 1e-2.
        """
        modes, warning = carrying.modes(self._fit, eigenvalues)
        if warning:
            warnings.warn(warning, AccuracyWarning, stacklevel=2)
        return Reduced(modes, self._extrapolate)

    @overload
    def observe(self, C: Mapping[Key, Any]) -> Reduced[dict[Key, Array]]: ...  # type: ignore[overload-overlap]

    @overload
    def observe(self, C: object) -> Reduced[Array]: ...

    def observe(self, C: Operator) -> Reduced[Any]:
        """Return the function s ↦ C X(s) of a curve of arrays, whose cost does not depend on n.

        Parameters
        ----------
        C : (r, n) or (n,) array or sparse matrix, or a dict of these
            It acts on the first axis of a sample, and is not conjugated.

        Returns
        -------
        Reduced
            It takes `s` as the curve does, and returns (..., r) + the other axes of a sample, or a
            dict of these. Its `error_estimate` is for those outputs, in their units.
        """
        terms, keys = named_terms(C, "C")
        return Reduced(observe(self._fit, terms), self._extrapolate, keys)

    def poles(self) -> Array:
        """Return the resonances that arrays over one parameter show in the range of their nodes.

        These are the poles of the rational function, less those that move when it is fitted again
        without some samples. If another method has won, one is fitted now, to each stretch between
        jumps.

        Returns
        -------
        (r,) complex ndarray
            Sorted by their real parts.

        Raises
        ------
        ValueError
            If no rational function suits the samples.
        """
        return np.concatenate([x.poles for x in self._rationals])

    def residues(self) -> Array:
        """Return the residue of each of `poles`. Near a pole, X(s) ≈ residue / (s − pole).

        Returns
        -------
        (r, ...) complex ndarray
            Each has the shape of a sample, and is the shape of its mode.
        """
        return np.concatenate([x.residues() for x in self._rationals])

    @cached_property
    def _rationals(self) -> list[RationalCurve]:
        return as_rationals(self._fit)

    @property
    def failed(self) -> Array:
        """The nodes at which the f of `from_function` failed: (count,), or (count, d)."""
        return as_given(self._curve.domain.failed)

    def suggest(
        self,
        count: int = 1,
        *,
        pending: ArrayLike | None = None,
        failed: ArrayLike | None = None,
        bounds: ArrayLike | None = None,
    ) -> Array:
        """Return the next nodes to compute. It keeps no state, so it also works after `load`.

        Each goes where the error estimate is largest, as if the ones before it had
        come back. Where the nodes leave a large hole, one goes there instead.

        Parameters
        ----------
        count : int
        pending : (k,) or (k, d) array_like, optional
            Nodes that were submitted, and have not come back yet.
        failed : (k,) or (k, d) array_like, optional
            Nodes to keep away from, besides the attribute `failed`.
        bounds : (low, high), or one such pair for each of d parameters, optional
            Where to look. Default: where queries may go without `extrapolate`.

        Returns
        -------
        (count,) or (count, d) ndarray
        """
        return suggest(Forecast.of_curve(self._fit), count, pending, failed, bounds)

    def plot(self) -> "Figure":
        """Draw the error estimate: with the pieces for one parameter, and as a map for two.

        It needs the `plot` extra.
        """
        return plot_curve(self._fit)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the curve to one `.npz` file at exactly `path`, atomically and without pickle."""
        files.save(path, self._fit.state(self._extrapolate))

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        manifold: UserManifold = None,
        inner_product: Operator = None,
    ) -> "ManifoldInterpolator":
        """Read a curve that `save` wrote.

        A file holds no code. So a manifold that is no Grassmannian, and an inner product that is a
        callable, must be passed again.

        Raises
        ------
        ValueError
            If the file is damaged, foreign, or of a newer format.
        """
        return cls.__new__(cls)._adopt(
            *files.load(path, Interpolant.from_state, manifold, inner_product)
        )

    @classmethod
    def from_function(
        cls,
        f: Callable[[Any], Any],
        interval: ArrayLike,
        tol: float | None = None,
        max_samples: int = 200,
        with_velocity: bool = False,
        workers: Map | int | None = None,
        samples: Sequence[Any] | None = None,
        *,
        rtol: float | None = None,
        skip_failures: bool = False,
        failed: ArrayLike | None = None,
        **options: Any,
    ) -> "ManifoldInterpolator":
        """Sample `f` where it is needed, until the error estimate meets the tolerance.

        It is a loop around `suggest`. Before it stops, it tests the estimate on a few new samples.

        Parameters
        ----------
        f : callable
            Maps a float, or an array (d,) for a box, to a point or, with `with_velocity`, to
            (point, velocity). It is never called twice at one value.
        interval : (a, b), or one such pair for each of d parameters
        tol : float, optional
            The error to reach, as `error_estimate` gives it: `subspace_error` for subspaces, the
            distance on a manifold, and for arrays the Frobenius norm, in their own units.
        rtol : float, optional
            The same, relative to the size of an array at each s, or on a manifold to the samples'
            diameter. For subspaces it is `tol`. With both given, either is enough. With neither,
            both errors must reach 1e-8, or else the rounding of the samples.
        max_samples : int
            The most calls of `f`.
        with_velocity : bool
        workers : int or map-like callable, optional
            Runs the calls of a round side by side: a number of threads, -1 for one on each core
            that the process may use, or a map such as ``multiprocessing.Pool().map``. The map may
            return its results in any order, or futures as Dask's ``Client.map`` does.
        samples : (nodes, points) or (nodes, points, velocities), optional
            Earlier samples within `interval`, such as an exception's ``samples``. They are kept,
            and `f` is not called at them.
        skip_failures : bool
            Go on where `f` raises or returns NaN. Such calls count towards `max_samples`, and the
            attribute `failed` lists their nodes. If nearly all fail, the first error is raised.
        failed : (k,) or (k, d) array_like, optional
            Nodes to keep away from, such as an exception's ``failed``.
        **options
            Those of the constructor. `reference` counts in the first round's sorted nodes.

        Warns
        -----
        AccuracyWarning
            If the tolerance was not reached, or `f` has failed. The curve is returned.

        Notes
        -----
        An exception from `f`, or a KeyboardInterrupt, propagates with the attribute ``samples``:
        the (nodes, points, velocities) so far, to pass as `samples` or to the constructor. It also
        has the attribute ``failed``.
        """
        extrapolate = options.pop("extrapolate", False)
        adapter = Curves(Tolerance.read(tol, rtol), with_velocity, options)
        fit, warning = sample_adaptively(
            adapter, f, interval, max_samples, workers, samples, skip_failures, failed
        )
        if warning:
            warnings.warn(warning, AccuracyWarning, stacklevel=2)
        return cls.__new__(cls)._adopt(fit.interpolant, extrapolate)
