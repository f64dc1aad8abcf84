"""The state of a `Reduced` in a pickle: plain arrays, which docs/file-format.md describes."""

from typing import Any, cast

import numpy as np

from grass_mv.curves.curve import Curve
from grass_mv.curves.interpolant import Interpolant
from grass_mv.eigenpairs import Order
from grass_mv.inputs.forms import Form
from grass_mv.inputs.samples import Space
from grass_mv.reduction.carried import Carried, CarriedTerm
from grass_mv.reduction.modes import Modes
from grass_mv.reduction.observation import Observation, Output
from grass_mv.reduction.reduce import Reduction, Term
from grass_mv.storage import files, reading, writing
from grass_mv.storage.contents import Contents
from grass_mv.storage.legacy import pickles as old_pickles

State = dict[str, Any]
Source = Reduction | Carried | Modes | Observation


def _suffix(place: int) -> str:
    """The first term has the names that the only one had in format version 2."""
    return f"_{place}" if place else ""


def _reduction_state(reduction: Reduction, extrapolate: bool) -> State:
    members = {}
    for place, term in enumerate(reduction.terms):
        operators, operator_of = writing.numbered(term.operators)
        members[f"operators{_suffix(place)}"] = np.array(operators)
        members[f"operator_of{_suffix(place)}"] = np.array(operator_of)
        members[f"two_sided{_suffix(place)}"] = np.array(term.two_sided)
    rank, p = reduction.curve.shape
    return writing.write_curve(
        reduction.curve, Space(Form(rank, p), None), extrapolate, **members
    ).state


def _reduction(contents: Contents) -> Reduction:
    curve = cast(Curve, reading.read_curve(contents)[0])
    terms: list[Term] = []
    while f"operators{(suffix := _suffix(len(terms)))}" in contents.members:
        operators = list(contents.members[f"operators{suffix}"])
        numbers = contents.indices(f"operator_of{suffix}", len(operators), len(curve.patches))
        two_sided = bool(contents.members[f"two_sided{suffix}"])
        terms.append(Term([operators[number] for number in numbers], two_sided))
    return Reduction(curve, terms)


def state_of(source: Source, extrapolate: bool) -> State:
    """Return what a pickle holds."""
    if isinstance(source, Reduction):
        return _reduction_state(source, extrapolate)
    if isinstance(source, Observation):
        states = [writing.write(output.fit, extrapolate).state for output in source.outputs]
        pairs = zip(source.outputs, states, strict=True)
        return {"outputs": [{**output._asdict(), "fit": fit} for output, fit in pairs]}
    if isinstance(source, Modes):
        flags = {"is_logarithmic": source.is_logarithmic, "has_real_values": source.has_real_values}
        return {**state_of(source.carried, extrapolate), "modes": flags | source.order._asdict()}
    return {
        "basis": writing.write(source.basis, extrapolate).state,
        "ratio": writing.write(source.ratio, extrapolate).state,
        "samples": source.samples,
        "cargo": [item._asdict() for item in source.terms],
    }


def _fit(state: State) -> tuple[Interpolant, bool]:
    return files.read(state["members"], *state["objects"])


def _modes(carried: Carried, is_logarithmic: bool, has_real_values: bool, **order: Any) -> Modes:
    """Format version 3 has only `descends` of the order's fields."""
    return Modes(carried, is_logarithmic, Order(**order), has_real_values)


def source_of(state: State) -> tuple[Source, bool]:
    """Undo `state_of`, also for the pickles of earlier releases."""
    if "outputs" in state:
        fits, extrapolates = zip(*(_fit(fields["fit"]) for fields in state["outputs"]), strict=True)
        pairs = zip(state["outputs"], fits, strict=True)
        outputs = [Output(**fields | {"fit": fit}) for fields, fit in pairs]
        return Observation(outputs), extrapolates[0]
    if "cargo" in state:
        (basis, extrapolate), (ratio, _) = _fit(state["basis"]), _fit(state["ratio"])
        carried = Carried(
            basis, state["samples"], ratio, [CarriedTerm(**x) for x in state["cargo"]]
        )
        return _modes(carried, **state["modes"]) if "modes" in state else carried, extrapolate
    if "members" in state:
        contents = Contents(state["members"], *state["objects"])
        return _reduction(contents), contents.header["extrapolate"]
    return old_pickles.reduction_of(state), state["_extrapolate"]
