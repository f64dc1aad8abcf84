"""Write and read the curves that are no weighted sums. docs/file-format.md names their arrays."""

from typing import Any, cast

import numpy as np

from grass_mv.arrays import Tall
from grass_mv.curves.evaluator import ModelCurve
from grass_mv.inputs.domain import Domain
from grass_mv.methods.equation.curve import EquationCurve, stored_by_columns
from grass_mv.methods.equation.kernel import Gaussian
from grass_mv.methods.equation.solutions import Solutions
from grass_mv.methods.rational.barycentric import Axis, Support
from grass_mv.methods.rational.curve import RationalCurve
from grass_mv.methods.rational.model import Origins, RationalModel
from grass_mv.storage.contents import Contents, expect


def _rational_members(model: RationalModel) -> dict[str, Tall]:
    return {
        "support": np.column_stack([*model.origins, model.support.firsts]),
        "support_jets": model.jets,
        "support_sizes": model.sizes,
        "denominators": np.concatenate(model.weights),
        "counts": np.array([len(weights) for weights in model.weights]),
        "misses": model.misses,
        "levels": model.levels,
        "poles": model.confirmed,
    }


def _read_rational(contents: Contents, domain: Domain, shared: dict[str, Any]) -> RationalCurve:
    expect(len(domain.varying) == 1, "nodes")
    stack, c, period = shared["stack"], 1 + shared["hermite"], domain.periods[domain.varying[0]]
    nodes = domain.positions[domain.edges[: len(domain.edges) - bool(period)], domain.varying[0]]
    sources, images, firsts = contents.array("support", "i", None, 3).T
    terms, k = len(sources), stack.shape[-1]
    is_in_range = (sources >= 0) & (sources < len(nodes)) & np.isin(images, (0, 1))
    expect((is_in_range & (firsts >= 0) & (firsts <= np.arange(terms))).all(), "support")
    expect(np.array_equal(sources[firsts], sources), "support")

    counts = contents.indices("counts", terms + 1, None)
    expect(counts.min() > 0 and stack.shape[1] - counts[0] in (0, c * len(nodes)), "counts")
    weights = contents.numbers("denominators", counts.sum(), k, k)
    axis = Axis(float(period or np.ptp(nodes)), bool(period))
    model = RationalModel(
        Support(axis, nodes[sources] * (1 - 2 * images), firsts),
        Origins(sources, images > 0),
        contents.numbers("support_jets", terms, c, None, k),
        contents.numbers("support_sizes", terms, kinds="f"),
        np.split(weights, np.cumsum(counts)[:-1]),
        nodes,
        contents.numbers("misses", len(nodes), kinds="f"),
        contents.numbers("levels", 2, kinds="f"),
        contents.numbers("poles", None, kinds="c") if "poles" in contents.members else None,
    )
    return RationalCurve(**shared, model=model)


def _equation_members(curve: EquationCurve) -> dict[str, Tall]:
    model = curve.model
    return {
        "unit_nodes": model.nodes,
        "small_jets": model.jets,
        "mixtures": curve.mixtures,
        "lengths": model.kernel.lengths,
        "settings": np.array([model.nugget, curve.is_centred, curve.meets_samples]),
    }


def _read_equation(contents: Contents, domain: Domain, shared: dict[str, Any]) -> EquationCurve:
    d, (_, terms, _, _, k) = len(domain.varying), shared["stack"].shape
    nodes, c = contents.numbers("unit_nodes", None, d, kinds="f"), 1 + d * shared["hermite"]
    expect(terms == c * len(nodes) and np.isfinite(nodes).all(), "unit_nodes")
    jets = contents.numbers("small_jets", len(nodes), c, None, k)
    lengths = contents.numbers("lengths", d, kinds="f")
    nugget, is_centred, meets = contents.numbers("settings", 3, kinds="f").tolist()
    expect(nugget > 0 and lengths.min() > 0, "settings")
    kernel = Gaussian(lengths, domain.periods[domain.varying] > 0)
    return EquationCurve(
        **shared | {"stack": stored_by_columns(shared["stack"], overwrite=False)},
        model=Solutions(kernel, nodes, jets, nugget),
        mixtures=contents.numbers("mixtures", len(nodes), c, k, jets.shape[2]),
        is_centred=bool(is_centred),
        meets_samples=bool(meets),
    )


def write_model(curve: ModelCurve) -> tuple[dict[str, Any], dict[str, Tall]]:
    """Return the header's fields and the members of a curve."""
    members = {"data": curve.stack, "layout": curve.as_matrix.layout}
    if isinstance(curve, EquationCurve):
        members |= _equation_members(curve)
    else:
        members |= _rational_members(cast(RationalCurve, curve).model)
    return {"model": curve.polynomial}, members


def read_model(contents: Contents, domain: Domain) -> ModelCurve:
    """Undo `write_model`."""
    stack = contents.numbers("data", 1, None, 1, None, None)
    shared = {
        "domain": domain,
        "hermite": contents.header["hermite"],
        "as_matrix": contents.layout(*stack.shape[-2:]),
        "stack": stack,
    }
    read = {"rational": _read_rational, "equation": _read_equation}[contents.header["model"]]
    return read(contents, domain, shared)
