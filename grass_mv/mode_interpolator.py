"""The public class for eigenvalues and modes."""

import warnings
from collections.abc import Callable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from grass_mv.arrays import Array, Operator
from grass_mv.caching import cached_property
from grass_mv.errors import AccuracyWarning
from grass_mv.inputs.domain import as_given
from grass_mv.inputs.queries import read_path, read_queries
from grass_mv.pickling import PickledByPublicName
from grass_mv.progress import fit_progress
from grass_mv.reporting.bands import plot_bands
from grass_mv.reporting.diagnostics import SpectrumDiagnostics
from grass_mv.reporting.spectra import diagnose_spectrum, spectrum_warning
from grass_mv.sampling.choice import Forecast, suggest
from grass_mv.sampling.loop import sample_adaptively
from grass_mv.sampling.sampler import Map
from grass_mv.sampling.spectra import Spectra
from grass_mv.spectra.fit import fit_spectrum
from grass_mv.spectra.joined import AnySpectrum, branches_along, parts_of
from grass_mv.spectra.stored import read_spectrum, write_spectrum
from grass_mv.storage import files

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ModeInterpolator(PickledByPublicName):
    """Interpolate eigenvalues and modes, through crossings and without a gap after the last one.

    The samples tell what an unknown operator does to their modes: A(sⱼ) z = λ z. The smoothest such
    operator is learnt, and its eigenproblem is solved at each query, in the span of the samples.
    So nothing is tracked, and each sample may have another number of modes. Singular values with
    their POD modes are eigenpairs too. Where plain interpolation predicts the values better, as
    for few or noisy samples, it gives them instead.

    Parameters
    ----------
    nodes : (m,) or (m, d) array_like
        Distinct parameter values, in any order.
    values : (m, p) array_like, or a list of (pⱼ,)
        Real or complex, in any order. Frequencies serve as well as their squares.
    modes : (m, n, p) array_like, or a list of (n, pⱼ)
        One column for each value, with any sign, phase and scale. They need not be orthogonal, but
        must be in one basis at all nodes. Dask arrays are chunked by rows.
    count : int, optional
        How many to return, up to the most that a sample has. Default: the fewest.
    which : {"auto", "SA", "LA", "SM", "LM", "SR", "LR", "SI", "LI"}
        The end of the spectrum that the samples hold, by SciPy's names. "auto" infers it, or a
        window, from where modes enter and leave the samples. `diagnostics` tells which was taken.
    sigma : number, optional
        The samples hold the values nearest to this. As in `eigsh`, they hold those just above it
        with "LA", and just below it with "SA", if they all lie on that side. Otherwise `which` is
        ignored.
    inner_product : (n, n) or (n,) array, sparse matrix, LinearOperator or callable, optional
        The mass or overlap matrix M, its diagonal, or a function s ↦ M.
    period : float or sequence, optional
        The period of the parameter; for several, one for each, and None for an axis without.
    scale : {"auto", "linear", "log", "asinh"} or sequence
        Interpolate in s, in log s, or in asinh(s / c). Queries are always in your own units.
    extrapolate : bool
        Allow queries outside the nodes' range (their bounding box).
    breaks : sequence of float, optional
        Corners or jumps along one parameter, as for `ManifoldInterpolator`.

    Warns
    -----
    AccuracyWarning
        If an estimate exceeds 1e-2 of the values' range, if values do not belong to their columns,
        if `count` depends on an end that cannot be told, or if two values leave the real axis
        between real samples.

    Examples
    --------
    >>> import numpy as np
    >>> matrix = lambda t: np.diag([t, 1 - t, 3.0])
    >>> nodes = np.linspace(0, 1, 8)
    >>> values, modes = zip(*(np.linalg.eigh(matrix(t)) for t in nodes))
    >>> spectrum = ModeInterpolator(nodes, values, modes)
    >>> spectrum.values(0.45).round(5).tolist()
    [0.45, 0.55, 3.0]
    >>> spectrum.branches([0, 1]).tolist()
    [[0, 1, 2], [1, 0, 2]]
    """

    def __init__(
        self,
        nodes: ArrayLike,
        values: Any,
        modes: Any,
        *,
        count: int | None = None,
        which: str = "auto",
        sigma: complex | None = None,
        inner_product: Operator = None,
        period: float | Sequence[float | None] | None = None,
        scale: str | Sequence[str] = "auto",
        extrapolate: bool = False,
        breaks: ArrayLike | None = None,
    ) -> None:
        with fit_progress():
            fit = fit_spectrum(
                nodes,
                values,
                modes,
                count=count,
                which=which,
                sigma=sigma,
                inner_product=inner_product,
                period=period,
                scale=scale,
                breaks=breaks,
            )
            warning = spectrum_warning(fit)
        self._adopt(fit.spectrum, extrapolate)
        if warning:
            warnings.warn(warning, AccuracyWarning, stacklevel=2)

    def _adopt(self, spectrum: AnySpectrum, extrapolate: bool) -> "ModeInterpolator":
        self._spectrum, self._domain = spectrum, spectrum.domain
        self._extrapolate = bool(extrapolate)
        return self

    def __getstate__(self) -> dict[str, Any]:
        own = {name: x for name, x in vars(self).items() if not name.startswith("_")}
        return {**write_spectrum(self._spectrum, self._extrapolate).state, "attributes": own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._adopt(*files.restore(state, read_spectrum))
        vars(self).update(state["attributes"])

    def __repr__(self) -> str:
        count, n = self._spectrum.count, len(parts_of(self._spectrum)[0].span.basis)
        return f"<ModeInterpolator: {count} modes of length {n}, from {len(self.nodes)} samples>"

    @property
    def nodes(self) -> Array:
        """The nodes, read-only: sorted (m,), or (m, d) in lexicographic order."""
        return self._domain.sorted_nodes

    @property
    def diagnostics(self) -> SpectrumDiagnostics:
        """The end of the spectrum that was taken, the method, and the error estimate."""
        return self._diagnostics

    @cached_property
    def _diagnostics(self) -> SpectrumDiagnostics:
        return diagnose_spectrum(self._spectrum)

    def __call__(self, s: ArrayLike) -> tuple[Array, Array]:
        """Return the values and the modes.

        Parameters
        ----------
        s : (...) or (..., d) array_like

        Returns
        -------
        values : (..., count) ndarray
            In the samples' order if they share one, and else ascending. Of a conjugate pair, the
            lower one comes first. For Hermitian samples they are real.
        modes : (..., n, count) ndarray
            Of length one in the inner product, and orthonormal for Hermitian samples. Their signs
            may change with `s`. They are a lazy Dask array if the samples were Dask arrays.
        """
        queries, batch = read_queries(self._domain, s, self._extrapolate)
        values, modes = self._spectrum.eigenpairs(queries)
        return values.reshape(batch + values.shape[1:]), modes.reshape(batch + modes.shape[1:])

    def values(self, s: ArrayLike) -> Array:
        """Return the values alone, at a cost that does not depend on n.

        Parameters
        ----------
        s : (...) or (..., d) array_like

        Returns
        -------
        (..., count) ndarray
        """
        queries, batch = read_queries(self._domain, s, self._extrapolate)
        return self._spectrum.values(queries).reshape(*batch, self._spectrum.count)

    def velocity(self, s: ArrayLike) -> Array:
        """Return the derivatives yᴴ A′(s) x of the values, with their left and right modes y and x.

        Parameters
        ----------
        s : (...) or (..., d) array_like

        Returns
        -------
        (..., count) or (..., d, count) ndarray
        """
        queries, batch = read_queries(self._domain, s, self._extrapolate)
        parameters = queries.shape[1:] if queries.shape[1] > 1 else ()
        return self._spectrum.velocities(queries).reshape(*batch, *parameters, self._spectrum.count)

    def error_estimate(self, s: ArrayLike) -> Array:
        """Return the error expected of each value, in its own units, also beyond the nodes.

        It is a heuristic that is meant to be a few times too high.

        Parameters
        ----------
        s : (...) or (..., d) array_like

        Returns
        -------
        (..., count) ndarray
        """
        queries, batch = read_queries(self._domain, s, extrapolate=True)
        return self._spectrum.errors(queries).reshape(*batch, self._spectrum.count)

    def branches(self, path: ArrayLike) -> Array:
        """Follow each mode by its shape along a path, through crossings.

        Two values cross if their gap falls below their errors. Otherwise they veer, and each branch
        stays on its own smooth curve. The path may be as coarse as you like.

        Parameters
        ----------
        path : (q,) or (q, d) array_like
            Its points, in order. It runs straight between them.

        Returns
        -------
        labels : (q, b) ndarray of int
            Where each branch stands among `values(path)`, or −1 where it has left them. The first
            `count` branches are the modes at the start, and each that enters gets a further column.
            ``np.where(labels < 0, np.nan, np.take_along_axis(values, labels, -1))`` are the curves.
        """
        return branches_along(self._spectrum, read_path(self._domain, path, self._extrapolate))

    @property
    def failed(self) -> Array:
        """The nodes at which the f of `from_function` failed: (count,), or (count, d)."""
        return as_given(self._domain.failed)

    def suggest(
        self,
        count: int = 1,
        *,
        pending: ArrayLike | None = None,
        failed: ArrayLike | None = None,
        bounds: ArrayLike | None = None,
    ) -> Array:
        """Return the next nodes to compute. It keeps no state, so it also works after `load`.

        Each goes where an error estimate is largest, as if the ones before it had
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
        return suggest(Forecast.of_spectrum(self._spectrum), count, pending, failed, bounds)

    def plot(self, path: ArrayLike | None = None) -> "Figure":
        """Draw a Campbell or band diagram: a colour for each branch, and the samples as dots.

        It needs the `plot` extra.

        Parameters
        ----------
        path : (q,) or (q, d) array_like, optional
            The corners of the path. Default: the nodes' range, or the diagonal of their box. For
            two parameters, a map of the nodes then stands beside the diagram.
        """
        corners = None if path is None else read_path(self._domain, path, self._extrapolate)
        return plot_bands(self._spectrum, corners)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the spectrum to one `.npz` file at exactly `path`, atomically, without pickle."""
        files.save(path, write_spectrum(self._spectrum, self._extrapolate))

    @classmethod
    def load(cls, path: str | PathLike[str], inner_product: Operator = None) -> "ModeInterpolator":
        """Read a spectrum that `save` wrote. A callable inner product must be passed again.

        Raises
        ------
        ValueError
            If the file is damaged, foreign, or of a newer format.
        """
        return cls.__new__(cls)._adopt(*files.load(path, read_spectrum, None, inner_product))

    @classmethod
    def from_function(
        cls,
        f: Callable[[Any], Any],
        interval: ArrayLike,
        *,
        rtol: float = 1e-4,
        max_samples: int = 200,
        workers: Map | int | None = None,
        samples: Sequence[Any] | None = None,
        skip_failures: bool = False,
        failed: ArrayLike | None = None,
        **options: Any,
    ) -> "ModeInterpolator":
        """Call an eigensolver where it is needed, until every estimate meets the tolerance.

        It is the loop of `ManifoldInterpolator.from_function`, which explains the other arguments.

        Parameters
        ----------
        f : callable
            Maps a float, or an array (d,) for a box, to (values, modes).
        interval : (a, b), or one such pair for each of d parameters
        rtol : float
            The error to reach, as a share of the range of the values.
        samples : (nodes, values, modes), optional
            Earlier samples within `interval`, such as an exception's ``samples``.
        **options
            Those of the constructor.
        """
        extrapolate = options.pop("extrapolate", False)
        fit, warning = sample_adaptively(
            Spectra(rtol, options),
            f,
            interval,
            max_samples,
            workers,
            samples,
            skip_failures,
            failed,
        )
        if warning:
            warnings.warn(warning, AccuracyWarning, stacklevel=2)
        return cls.__new__(cls)._adopt(fit.spectrum, extrapolate)
