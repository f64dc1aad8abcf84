"""What `reduce`, `carry`, `modes` and `observe` return, and its state in a pickle."""

import warnings
from collections.abc import Iterable
from typing import Any, Generic, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Array
from grass_mv.curves.curve import Curve
from grass_mv.curves.evaluator import restored, stored
from grass_mv.curves.interpolant import Interpolant
from grass_mv.eigenpairs import Order
from grass_mv.errors import AccuracyWarning, in_short
from grass_mv.inputs.forms import Form
from grass_mv.inputs.queries import read_queries
from grass_mv.inputs.samples import Space
from grass_mv.pickling import PickledByPublicName
from grass_mv.reduction.carried import Carried, CarriedTerm
from grass_mv.reduction.modes import Modes
from grass_mv.reduction.observation import Observation, Output
from grass_mv.reduction.reduce import Reduction, Term
from grass_mv.storage import files
from grass_mv.storage.contents import Contents, numbered
from grass_mv.storage.legacy import pickles as old_pickles

Result = TypeVar("Result", covariant=True)
Key = TypeVar("Key")
PickledState = dict[str, Any]
Source = Reduction | Carried | Modes | Observation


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
        return {**state_of(self._source, self._extrapolate), "keys": self._keys}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Reduced.__init__(self, *source_of(state), state.get("keys"))


def _suffix(place: int) -> str:
    """The first term has the names that the only one had in format version 2."""
    return f"_{place}" if place else ""


def _reduction_state(reduction: Reduction, extrapolate: bool) -> PickledState:
    members = {}
    for place, term in enumerate(reduction.terms):
        operators, operator_of = numbered(term.operators)
        members[f"operators{_suffix(place)}"] = np.array(operators)
        members[f"operator_of{_suffix(place)}"] = np.array(operator_of)
        members[f"two_sided{_suffix(place)}"] = np.array(term.two_sided)
    rank, p = reduction.curve.shape
    return stored(reduction.curve, Space(Form(rank, p), None), extrapolate, members).state


def _reduction(contents: Contents) -> Reduction:
    curve = cast(Curve, restored(contents)[0])
    terms: list[Term] = []
    while f"operators{(suffix := _suffix(len(terms)))}" in contents.members:
        operators = list(contents.members[f"operators{suffix}"])
        numbers = contents.indices(f"operator_of{suffix}", len(operators), len(curve.patches))
        two_sided = bool(contents.members[f"two_sided{suffix}"])
        terms.append(Term([operators[number] for number in numbers], two_sided))
    return Reduction(curve, terms)


def state_of(source: Source, extrapolate: bool) -> PickledState:
    """Return what a pickle holds."""
    if isinstance(source, Reduction):
        return _reduction_state(source, extrapolate)
    if isinstance(source, Observation):
        states = [output.fit.state(extrapolate).state for output in source.outputs]
        pairs = zip(source.outputs, states, strict=True)
        return {"outputs": [{**output._asdict(), "fit": fit} for output, fit in pairs]}
    if isinstance(source, Modes):
        flags = {"is_logarithmic": source.is_logarithmic, "has_real_values": source.has_real_values}
        return {**state_of(source.carried, extrapolate), "modes": flags | source.order._asdict()}
    return {
        "basis": source.basis.state(extrapolate).state,
        "ratio": source.quotient.state(extrapolate).state,
        "samples": source.samples,
        "cargo": [item._asdict() for item in source.terms],
    }


def _fit(state: PickledState) -> tuple[Interpolant, bool]:
    return files.restore(state, Interpolant.from_state)


def _modes(carried: Carried, is_logarithmic: bool, has_real_values: bool, **order: Any) -> Modes:
    """Format version 3 has only `descends` of the order's fields."""
    return Modes(carried, is_logarithmic, Order(**order), has_real_values)


def source_of(state: PickledState) -> tuple[Source, bool]:
    """Undo `state_of`, also for the pickles of earlier releases."""
    if "outputs" in state:
        fits, extrapolates = zip(*(_fit(fields["fit"]) for fields in state["outputs"]), strict=True)
        pairs = zip(state["outputs"], fits, strict=True)
        outputs = [Output(**fields | {"fit": fit}) for fields, fit in pairs]
        return Observation(outputs), extrapolates[0]
    if "cargo" in state:
        (basis, extrapolate), (quotient, _) = _fit(state["basis"]), _fit(state["ratio"])
        carried = Carried(
            basis, state["samples"], quotient, [CarriedTerm(*x.values()) for x in state["cargo"]]
        )
        return _modes(carried, **state["modes"]) if "modes" in state else carried, extrapolate
    state = state if "members" in state else old_pickles.reduction_state(state)
    return files.restore(state, _reduction)
