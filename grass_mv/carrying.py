"""From the arguments of `carry` and `modes` to what evaluates them.

The user's matrices are turned into small orthonormal bases, and `reduction.carried` makes
spans of both. Those spans go through the same choice of method as any other subspaces.
"""

from functools import partial
from typing import NamedTuple, cast

import numpy as np

from grass_mv.arrays import RESOLUTION_OF_SQUARES, ROUNDINGS_OF_SOLVERS, Array
from grass_mv.curves.array_patch import QuotientPatch
from grass_mv.curves.curve import Curve, build_curve
from grass_mv.curves.evaluator import Patch
from grass_mv.curves.interpolant import Interpolant
from grass_mv.curves.piece import windows
from grass_mv.curves.span_patch import SpanPatch
from grass_mv.eigenpairs import Order, shared_order
from grass_mv.errors import listed
from grass_mv.geometry.jets import adjoint
from grass_mv.geometry.manifolds import Euclidean
from grass_mv.inputs.forms import Form
from grass_mv.inputs.layout import read_for_each_sample
from grass_mv.inputs.matrices import AsMatrix
from grass_mv.inputs.options import Options, read_scales
from grass_mv.inputs.samples import Space, small_stack
from grass_mv.methods.weighted_sums.fit import Piecewise
from grass_mv.progress import fit_progress
from grass_mv.reduction.carried import (
    Carried,
    CarriedTerm,
    ReducedSamples,
    frobenius,
    with_reduced_rows,
)
from grass_mv.reduction.compression import compress, on_small_samples, span_patches
from grass_mv.reduction.modes import Modes
from grass_mv.reporting.causes import Concern, concerns
from grass_mv.reporting.diagnostics import WARNING_LEVEL
from grass_mv.reporting.regions import in_words, regions_of
from grass_mv.samples.spans import PROJECTIVE_CHARTS, span_samples
from grass_mv.samples.task import Task
from grass_mv.selection.binding import bound
from grass_mv.selection.choice import choose

NEARLY_HERMITIAN = 1e-8
"""A matrix that was projected in double precision counts as Hermitian within this share."""
MANY_DECADES = 30
"""Positive values are also tried as logarithms if the largest is this many times the smallest."""


class _Bases(NamedTuple):
    """A curve on small samples, and for each site an orthonormal basis Uⱼ = Wⱼ Sⱼ."""

    fit: Interpolant
    samples: Array
    from_given: Array
    """The matrices Sⱼ, which act on the bases Wⱼ as the user gave them."""


def _small_bases(fit: Interpolant, member: str) -> _Bases:
    curve, domain = fit.sums, fit.curve.domain
    patches = span_patches(curve, fit.space, member)
    if patches[0].mixings is None:
        raise ValueError(
            f"{member} needs the bases as you gave them, which files of format versions 1 and 2 "
            "do not hold. Fit the curve again."
        )
    small = compress(patches)
    weights, directions = np.linalg.eigh(small.gram)
    samples = np.sqrt(np.maximum(weights, 0))[:, None] * (adjoint(directions) @ small.samples)
    _, sizes, right = np.linalg.svd(samples, full_matrices=False)
    is_kept = sizes > RESOLUTION_OF_SQUARES * sizes[0]
    compressed = on_small_samples(curve, small.stacks(sizes[is_kept, None] * right[is_kept]))

    # Each node takes its coordinates Yⱼ = Wⱼ Tⱼ from some piece that uses it.
    r, p = compressed.shape
    coordinates = np.zeros((len(domain.nodes), r, p), curve.dtype)
    mixings = np.zeros((len(domain.nodes), p, p), curve.dtype)
    for piece, index in zip(curve.pieces, curve.patch_of, strict=True):
        sites = np.asarray(piece.samples)
        nodes, places = domain.sources[sites], sites - patches[index].sites.start
        coordinates[nodes] = cast(SpanPatch, compressed.patches[index]).stack[0, places, 0]
        mixings[nodes] = cast(Array, patches[index].mixings)[places]
    bases, triangles = np.linalg.qr(coordinates[domain.sources])
    from_given = mixings[domain.sources] @ np.linalg.inv(triangles)
    return _Bases(Interpolant(compressed, Space(Form(r, p), None), fit.quality), bases, from_given)


def _is_hermitian(matrices: Array, rounding: float) -> bool:
    tolerance = max(NEARLY_HERMITIAN, ROUNDINGS_OF_SOLVERS * rounding)
    return bool((frobenius(matrices - adjoint(matrices)) <= tolerance * frobenius(matrices)).all())


def _term(samples: ReducedSamples, shape: tuple[int, ...], rounding: float) -> CarriedTerm:
    is_hermitian = samples.two_sided and _is_hermitian(samples.values, rounding)
    is_definite = is_hermitian and bool(np.linalg.eigvalsh(samples.values).min() > 0)
    is_real = np.isrealobj(samples.values)
    return CarriedTerm(
        shape, samples.two_sided, is_real, is_hermitian, is_definite, samples.shift, samples.norm
    )


def _carried(
    bases: _Bases, reduced: list[ReducedSamples], terms: list[CarriedTerm]
) -> tuple[Carried, list[Concern]]:
    """Fit the spans of some reduced matrices. Return the result's small matrices, and concerns."""
    domain = bases.fit.curve.domain
    scales = domain.named_scales or read_scales("auto", domain.box, domain.periods, free=True)
    options = Options(smooth=bool(np.isfinite(bases.fit.quality.noise)), scales=scales)
    spans = with_reduced_rows(bases.samples, reduced)[:, None]
    linear = domain.on_scales([None] * len(scales))
    samples = span_samples(linear, small_stack(spans, domain.name), PROJECTIVE_CHARTS)
    choice = choose(task := Task(domain, options, None, samples, None))
    found = concerns(choice, task)
    matrices_first = sorted(reduced, key=lambda samples: not samples.two_sided)
    rows = np.concatenate([samples.small_rows for samples in matrices_first], axis=1)
    bind = partial(_quotient, cast(Piecewise, choice.fit), rows)
    quotient = bound(choice, Space(None, None, Euclidean()), bind)
    return Carried(bases.fit, bases.samples, quotient, terms), found


def _quotient(fit: Piecewise, rows: Array) -> Curve:
    """Return the curve of some small `rows` of the spans, over the factors of their bases."""
    as_matrix, pieces = AsMatrix(rows.shape[1:], rows.shape[2]), fit.pieces()
    patches: list[Patch] = []
    for patch in cast(list[SpanPatch], fit.samples.patches(windows(pieces))):
        factors = cast(Array, patch.mixings)[:, None]
        numerators = rows[patch.sites.start : patch.sites.stop, None] @ factors
        patches.append(
            QuotientPatch(patch.frame, patch.sites, numerators[None], as_matrix, factors)
        )
    return build_curve(fit.samples.domain, False, pieces, patches, None, fit.cells)


def _cause(found: list[Concern], what: str, check: str) -> str:
    """Return what the evidence shows of some carried things, and what to `check` in any case."""
    causes = {concern.cause for concern in found}
    if blamed := [str(index) for concern in found for index in concern.samples]:
        return f"{what} of sample {listed(blamed)} disagree with their neighbours'. {check}"
    if "noise" in causes:
        return (
            f"{what} look noisy, or change too fast. {check} If they are noisy, fit the curve with "
            "smooth=True. If they are exact, add more."
        )
    change = "jump" if "jump" in causes else "change fast"
    return f"{what} {change} between the samples. {check} Otherwise add samples."


def _warning(carried: Carried, cause: str) -> str:
    """Return the warning for a large estimate, or an empty string."""
    curve, _, quality = carried.quotient
    errors = quality.errors(curve)
    if not errors.max() > WARNING_LEVEL:
        return ""
    regions = regions_of(curve.domain, quality.estimate, errors > WARNING_LEVEL)
    return f"{cause} The error may reach {errors.max():.1e} in {in_words(regions)}."


def carry(
    fit: Interpolant, terms: dict[str, object], two_sided: list[bool | None]
) -> tuple[Carried, str]:
    """Return what `ManifoldInterpolator.carry` evaluates, and its warning if it has one."""
    domain, p = fit.curve.domain, fit.curve.shape[-1] if fit.curve.shape else 0
    with fit_progress():
        bases = _small_bases(fit, "carry")
        reduced, carried_terms = [], []
        for (name, term), wish in zip(terms.items(), two_sided, strict=True):
            given = read_for_each_sample(term, name, len(domain.nodes), p, most_axes=2)
            shape = given.values.shape[1:]
            if wish and shape != (p, p):
                raise ValueError(
                    f"two_sided=True needs ({p}, {p}) matrices, but {name} has {shape}."
                )
            is_form = shape == (p, p) and wish is not False
            values = adjoint(bases.from_given) @ given.values[domain.sources].reshape(
                len(bases.samples), p, -1
            )
            reduced.append(
                ReducedSamples(values @ bases.from_given if is_form else values, is_form)
            )
            carried_terms.append(_term(reduced[-1], shape, given.rounding))
        carried, found = _carried(bases, reduced, carried_terms)
    check = "Check that each is in the basis of its own sample, with that basis's signs and order."
    return carried, _warning(carried, _cause(found, "The carried matrices", check))


def _order_of(values: Array, rounding: float) -> Order:
    """Sort by real parts, unless those tie in conjugate pairs. Then keep the samples' order."""
    if (shared := shared_order(list(values), rounding)).is_paired:
        return shared
    steps = np.diff(values.real, axis=1)
    return Order("real", bool((steps <= 0).all() and steps.any()))


def _modes(
    bases: _Bases, values: Array, rounding: float, is_logarithmic: bool
) -> tuple[Modes, list[Concern]]:
    """Carry A = S⁻¹ΛS for the values (sites, p)."""
    # The scale of a mode does not matter, and must not make S look singular.
    scaled = bases.from_given / np.abs(bases.from_given).max(axis=2, keepdims=True)
    diagonals = np.log(values) if is_logarithmic else values
    samples = ReducedSamples(
        np.linalg.solve(scaled, diagonals[:, :, None] * scaled), two_sided=True
    )
    term = _term(samples, samples.values.shape[1:], rounding)
    (carried, found), order = _carried(bases, [samples], [term]), _order_of(values, rounding)
    return Modes(carried, is_logarithmic, order, np.isrealobj(values)), found


def _error_of_least_value(modes: Modes, values: Array) -> float:
    """Return the median relative error of the smallest value, as far as the carried fit tells."""
    curve, _, quality = modes.carried.quotient
    error = float(np.median(quality.errors(curve))) * modes.carried.terms[0].norm
    return error if modes.is_logarithmic else error / float(np.median(values.min(axis=1)))


def modes(fit: Interpolant, eigenvalues: object) -> tuple[Modes, str]:
    """Return what `ManifoldInterpolator.modes` evaluates, and its warning if it has one."""
    domain = fit.curve.domain
    with fit_progress():
        bases = _small_bases(fit, "modes")
        p = bases.samples.shape[-1]
        given = read_for_each_sample(eigenvalues, "eigenvalues", len(domain.nodes), p, most_axes=1)
        values = given.values[domain.sources]
        found = [_modes(bases, values, given.rounding, is_logarithmic=False)]
        if np.isrealobj(values) and 0 < MANY_DECADES * values.min() < values.max():
            found.append(_modes(bases, values, given.rounding, is_logarithmic=True))
            found.sort(key=lambda candidate: _error_of_least_value(candidate[0], values))
    best, its_concerns = found[0]
    check = (
        "Check that each value belongs to its own column. If the last mode crosses the next one, "
        "or the values have a cusp, use ModeInterpolator."
    )
    return best, _warning(best.carried, _cause(its_concerns, "The modes and values", check))
