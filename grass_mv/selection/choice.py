"""From a task to the fit that has won, with its estimate and what the screening has found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from grass_mv.arrays import ROUNDING_LEVEL, Array
from grass_mv.caching import cached_property
from grass_mv.curves.estimate import AT_A_NODE, Estimate
from grass_mv.errors import ChartError
from grass_mv.inputs.options import MODEL_NAMES
from grass_mv.methods.model import Candidate, Fit
from grass_mv.methods.weighted_sums.candidates import WeightedSums, forms_for
from grass_mv.neighbours import nearest
from grass_mv.polynomials import RADIAL_NAMES, default_polynomial
from grass_mv.polynomials.stencils import midpoints
from grass_mv.samples.graphs import GraphSamples
from grass_mv.samples.samples import Samples
from grass_mv.samples.task import Task
from grass_mv.selection.candidates import candidates_for
from grass_mv.selection.folds import Folds, folds_of
from grass_mv.selection.scales import scales_to_search
from grass_mv.selection.screening import Findings
from grass_mv.selection.selector import TIE_MARGIN, Selection, rank, select
from grass_mv.selection.stretches import (
    Joined,
    between_breaks,
    select_between_breaks,
    select_each_side,
    unresolved_jumps,
)
from grass_mv.selection.validation import Validation

ERROR_AT_JUMP = 0.2
"""At a true jump, any one method has a validation error above this share of the step."""
LONE_RESIDUAL, FEWEST_FOR_LONE_RESIDUAL = 30.0, 5
"""A sample is an outlier if its residual is this many times all others, of at least this many."""
BEYOND_NOISE = 4.0
"""A residual above this many times the median comes from a feature, and not from noise."""


@dataclass(frozen=True, eq=False)
class Choice:
    """The winner for some samples. Its errors are shares of their `point_size`."""

    fit: Fit
    validation: Validation
    findings: Findings
    jumps: Array
    """The pairs of neighbouring sites (count, 2) between which the samples are discontinuous."""
    noise: float
    """The estimated noise of a sample; nan unless `smooth=True`."""

    def largest_near_probes(self, values: Array) -> Array:
        """Condense values at the probes to the largest in each interval of a line."""
        domain = self.fit.samples.domain
        if len(domain.varying) > 1:
            return values
        places, edges = domain.to_sites(self.validation.probes), domain.sites[domain.edges, 0]
        largest = values[nearest(places, midpoints(edges)[:, None], 1)[:, 0]]
        owners = np.searchsorted(edges[1:-1], places[:, 0])
        largest[owners] = 0
        with np.errstate(invalid="ignore"):
            np.maximum.at(largest, owners, values)
        return largest

    @property
    def outliers(self) -> list[int]:
        """The sites that the screening doubts, or else the only one with a large residual."""
        residuals = np.nan_to_num(self.validation.residuals)
        if self.findings.outliers or len(residuals) < FEWEST_FOR_LONE_RESIDUAL:
            return self.findings.outliers
        second, worst = np.argsort(residuals)[-2:]
        is_lone = residuals[worst] > LONE_RESIDUAL * residuals[second]
        site, domain = int(self.validation.tested[worst]), self.findings.samples.domain
        # Beside an end of a line, a root or a boundary layer at that end looks the same.
        is_beside_end = len(domain.varying) == 1 and site in domain.edges[[1, -2]]
        return [site] if is_lone and not is_beside_end else []

    @cached_property
    def relative(self) -> Array:
        """The estimate's errors relative to the results, which matters at a peak of arrays."""
        return self.largest_near_probes(self.validation.errors / self.validation.magnitudes)

    @cached_property
    def estimate(self) -> Estimate:
        """The estimate, on the scales of the winner."""
        samples, validation = self.fit.samples, self.validation
        domain = samples.domain
        is_screened = self.findings.samples.domain.scales == domain.scales
        findings = self.findings if is_screened else Findings(samples)
        probes = domain.to_sites(validation.probes)
        if len(domain.varying) == 1:
            probes = midpoints(domain.sites[domain.edges, 0])[:, None]
        # The misfit of a smoothing fit is mostly noise, which is no error.
        misfit = np.nanmax(validation.misfits, initial=0) if np.isnan(self.noise) else 0
        floor = max(AT_A_NODE, samples.floor, misfit)
        gaps = (*(self.fit.gaps if isinstance(self.fit, Joined) else ()), *findings.switch_gaps)
        errors = self.largest_near_probes(validation.errors)
        return Estimate(probes, np.maximum(errors, AT_A_NODE), floor, findings.interactions, gaps)


def _candidates(tasks: list[Task]) -> list[Candidate]:
    """Return the candidates on some scales, and those that check what no fold can."""
    options, samples = tasks[0].options, tasks[0].samples
    sites = samples.domain.sites
    by_name: dict[str, Candidate] = {}
    for candidate in chain.from_iterable(map(candidates_for, tasks)):
        by_name.setdefault(candidate.name, candidate)  # Some methods do not depend on the scales.
    found = list(by_name.values())
    levels = samples.domain.levels
    if samples.hermite and (len(sites) == 2 or any(x and len(x.values) == 2 for x in levels)):
        plain = replace(options, polynomial=None, stencil=None, degree=None, smooth=False)
        witness = next(iter(WeightedSums(samples.without_velocities(), plain)))
        found.append(witness._replace(may_win=False))
    return found


def _shortlist(candidates: list[Candidate], tasks: list[Task], folds: Folds) -> list[Candidate]:
    """Return the candidates that are worth a fit.

    On a line, every basis gives the same polynomial but for rounding. So a basis that the user has
    named is fitted only on the stencil and in the chart that win with the default one.
    """
    options, samples = tasks[0].options, folds.samples
    default = default_polynomial(samples.hermite)
    is_other_basis = options.polynomial not in (None, default, *RADIAL_NAMES, *MODEL_NAMES)
    if is_other_basis and len(samples.domain.varying) == 1 and len(candidates) > 1:
        plain = [task._replace(options=replace(options, polynomial=default)) for task in tasks]
        name = rank(_candidates(plain), folds)[0].name
        candidates = [x for x in candidates if x.name == name or not x.may_win]
    return candidates


def _with_jumps(task: Task, whole: Selection, jumps: Array) -> Selection:
    """Return the better of one method and one for each side of some jumps."""
    options, samples = task.options, whole.fit.samples
    if isinstance(samples, GraphSamples) and task.arrays and options.coordinates is None:
        samples = task.arrays.on_scales(samples.domain)  # A graph could have a pole in the jump.
    is_unresolved = whole.validation.peak > ERROR_AT_JUMP * samples.steps(*jumps.T).max()
    if (
        is_unresolved
        and options.stencil is None
        and options.polynomial not in ("rbf", *MODEL_NAMES)
    ):
        sides = select_each_side(samples, options, jumps)
        if sides and sides.validation.score() <= whole.validation.score():
            return sides
    return whole


def _with_breaks(tasks: list[Task]) -> tuple[Selection, Array]:
    """Return the best form of the samples for all stretches, and the jumps within those."""
    options, found, failures = tasks[0].options, [], []
    for task in tasks:
        stretches = between_breaks(task.samples, options)
        for samples in forms_for(task):
            try:
                found.append(select_between_breaks(samples, options, stretches))
            except ChartError as failure:
                failures.append(failure)
    if not found:
        raise failures[0]
    # A graph could have a pole in a jump, and must not win by rounding.
    scores = np.array([x.validation.score(ROUNDING_LEVEL) for x, _ in found])
    return found[int(np.argmax(scores <= scores.min() + np.log(TIE_MARGIN)))]


def _with_steps(samples: Samples, found: Validation, jumps: Array) -> Validation:
    """Within a jump on a line, the error may be its whole step."""
    domain = samples.domain
    if len(domain.varying) > 1 or not len(within := jumps[np.isin(jumps[:, 0], domain.edges[:-1])]):
        return found
    return found._replace(
        probes=np.r_[found.probes, domain.in_box(domain.sites[within].mean(axis=1))],
        errors=np.r_[found.errors, samples.steps(*within.T)],
        magnitudes=np.r_[found.magnitudes, np.ones(len(within))],
    )


def _noise(validation: Validation) -> float:
    """Return the noise of a sample, from the validation of a fit that smooths.

    For a linear smoother, the validation error times the residual of the full fit estimates the
    variance. Half the validation error stands in for a residual that overfitting has made smaller.
    """
    residuals, misfits = validation.residuals, validation.misfits
    squares = (residuals * np.maximum(misfits, residuals / 2))[np.isfinite(residuals)]
    if not len(squares):
        return np.nan
    return float(np.sqrt(squares[squares <= BEYOND_NOISE**2 * np.median(squares)].mean()))


def _on_each_scale(task: Task) -> list[Task]:
    return [task.on_scales(x) for x in scales_to_search(task.samples, task.options.scales)]


def choose(
    task: Task, only: Candidate | None = None, also: Sequence[Candidate] = (), probe_cost: float = 0
) -> Choice:
    """Screen the samples, and select among the candidates that the task allows, and some more."""
    tasks = _on_each_scale(task)
    findings = Findings(tasks[0].samples)
    if task.domain.breaks:
        best, jumps = _with_breaks(tasks)
    else:
        folds = folds_of(findings, task.options, probe_cost)
        candidates = [only] if only else [*also, *_shortlist(_candidates(tasks), tasks, folds)]
        best = select(candidates, folds)
        if len(jumps := unresolved_jumps(findings, best.validation)) and not only:
            best = _with_jumps(task, best, jumps)
    fit, found = best.fit, _with_steps(best.fit.samples, best.validation, jumps)
    if not np.isnan(found.errors).all():
        found = found._replace(errors=np.nan_to_num(found.errors, nan=np.inf, posinf=np.inf))
    return Choice(fit, found, findings, jumps, _noise(found) if task.options.smooth else np.nan)


@np.errstate(all="ignore")
def winner(task: Task) -> Fit:
    """Return the fit that `choose` would, with only those refits that decide it."""
    tasks = _on_each_scale(task)
    findings = Findings(tasks[0].samples)
    if task.domain.breaks or (task.options.stencil is None and len(findings.sudden_steps)):
        return choose(task).fit
    if len(candidates := [x for x in _candidates(tasks) if x.may_win]) == 1:
        return candidates[0].fit()
    folds = folds_of(findings, task.options)
    return rank(_shortlist(candidates, tasks, folds), folds)[0].model
