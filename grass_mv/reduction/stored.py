"""The state of a `Reduced` in a pickle: plain arrays, which docs/file-format.md describes."""

from typing import Any, cast

import numpy as np

from grass_mv.curves.curve import Curve
from grass_mv.curves.evaluator import restored, stored
from grass_mv.curves.interpolant import Interpolant
from grass_mv.eigenpairs import Order
from grass_mv.inputs.forms import Form
from grass_mv.inputs.samples import Space
from grass_mv.reduction.carried import Carried, CarriedTerm
from grass_mv.reduction.modes import Modes
from grass_mv.reduction.observation import Observation, Output
from grass_mv.reduction.reduce import Reduction, Term
from grass_mv.storage import files
from grass_mv.storage.contents import Contents, numbered
from grass_mv.storage.legacy import pickles as old_pickles

PickledState = dict[str, Any]
Source = Reduction | Carried | Modes | Observation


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
