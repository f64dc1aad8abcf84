"""What `reduce`, `carry`, `modes` and `observe` return."""

import warnings
from collections.abc import Iterable
from typing import Any, Generic, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Array
from grass_mv.errors import AccuracyWarning, in_short
from grass_mv.inputs.queries import read_queries
from grass_mv.pickling import PickledByPublicName
from grass_mv.reduction import stored
from grass_mv.reduction.carried import Carried
from grass_mv.reduction.modes import Modes
from grass_mv.reduction.observation import Observation
from grass_mv.reduction.reduce import Reduction
from grass_mv.reduction.stored import Source

Result = TypeVar("Result", covariant=True)
Key = TypeVar("Key")


class Reduced(PickledByPublicName, Generic[Result]):
    """Small matrices or outputs that belong to a curve. Call it like the curve.

    It holds nothing that grows with n, and can be pickled.
    """

    def __init__(self, source: Source, extrapolate: bool, keys: list[Any] | None = None) -> None:
        self._source, self._extrapolate, self._keys = source, extrapolate, keys
        self._domain = source.domain

    def __repr__(self) -> str:
        kinds = {Reduction: "reduce", Carried: "carry", Modes: "modes", Observation: "observe"}
        keys = "" if self._keys is None else f", with the keys {self._keys}"
        return f"<Reduced: from {kinds[type(self._source)]}{keys}>"

    def _shaped(self, results: Iterable[Array], batch: tuple[int, ...]) -> Any:
        shaped = [result.reshape(batch + result.shape[1:])[()] for result in results]
        if self._keys is None:
            return shaped[0] if len(shaped) == 1 else tuple(shaped)
        return dict(zip(self._keys, shaped, strict=True))

    def __call__(self, s: ArrayLike) -> Result:
        """Return the matrices at s, in the basis curve(s), or the outputs of `observe`.

        Parameters
        ----------
        s : (...) or (..., d) array_like

        Returns
        -------
        (..., p, p), (..., p, r) or (..., p) ndarray
            For a dict of terms, a dict of these. For `modes`, the values (..., p) and the matrix
            (..., p, p) that makes the modes of the curve's basis.

        Warns
        -----
        AccuracyWarning
            If a carried matrix is not positive definite, although all its samples are.
        """
        queries, batch = read_queries(self._domain, s, self._extrapolate)
        results = self._source.evaluate(queries)
        if isinstance(self._source, Carried):
            for place, item in enumerate(self._source.terms):
                if item.is_definite:
                    self._check_definite(results[place], place, queries)
        return self._shaped(results, batch)

    def velocity(self, s: ArrayLike) -> Result:
        """Return the derivative of ``reduced(s)``, analytically and at a cost free of n.

        It includes how the basis turns within its span, which ``curve.velocity`` leaves out. So do
        not combine the two by the product rule: pass an output's functional to `reduce` too.

        Parameters
        ----------
        s : (...) or (..., d) array_like

        Returns
        -------
        ndarray, or a dict or pair of them
            Shaped like ``reduced(s)``. With d parameters, an axis of length d follows those of s.
        """
        queries, batch = read_queries(self._domain, s, self._extrapolate)
        rates = self._source.velocities(queries)
        return self._shaped((x if queries.shape[1] > 1 else x[:, 0] for x in rates), batch)

    def _check_definite(self, matrices: Array, place: int, queries: Array) -> None:
        try:
            np.linalg.cholesky(matrices)
        except np.linalg.LinAlgError:
            name = "matrix" if self._keys is None else f"matrix {self._keys[place]!r}"
            worst = in_short(queries[np.linalg.eigvalsh(matrices)[:, 0].argmin()])
            warnings.warn(
                f"The carried {name} is not positive definite at s = {worst}, although all its "
                "samples are. Add samples there.",
                AccuracyWarning,
                stacklevel=3,
            )

    @overload
    def error_estimate(self: "Reduced[dict[Key, Array]]", s: ArrayLike) -> dict[Key, Array]: ...

    @overload
    def error_estimate(self: "Reduced[Array | tuple[Array, Array]]", s: ArrayLike) -> Array: ...

    def error_estimate(self, s: ArrayLike) -> Any:
        """Return the error expected at each s, also beyond the nodes.

        For `carry` and `modes` it is relative, in the Frobenius norm of the matrix or of the vector
        of values. For `observe` it is absolute, like that of the curve.

        Parameters
        ----------
        s : (...) or (..., d) array_like

        Returns
        -------
        float or (...) ndarray
            For a dict of terms, a dict of these.
        """
        if isinstance(self._source, Reduction):
            raise ValueError(
                "reduce projects exactly, so its only error is that of the basis. "
                "Call error_estimate on the curve."
            )
        queries, batch = read_queries(self._domain, s, extrapolate=True)
        errors = self._source.errors(queries)
        return self._shaped(errors if isinstance(errors, list) else [errors], batch)

    def __getstate__(self) -> dict[str, Any]:
        return {**stored.state_of(self._source, self._extrapolate), "keys": self._keys}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Reduced.__init__(self, *stored.source_of(state), state.get("keys"))
