"""Decide for each axis whether to interpolate in s or in log s.

An axis takes the logarithm if a Gaussian process finds the samples clearly likelier with it.
"""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.inputs.domain import Domain
from grass_mv.samples.survey import Survey
from grass_mv.selection.likelihood import MOST_SAMPLES, likeliest, scaled, spread_subset

LOG_GAIN = 0.2
"""A log scale must gain this much in log likelihood, for each sample, to be taken."""


def _unevenness(column: Array) -> float:
    """Return how far the values are from being equally spaced, as a share of their range."""
    values = np.unique(column)
    shares = (values - values[0]) / (values[-1] - values[0])
    return float(np.abs(shares - np.linspace(0, 1, len(values))).mean())


def _may_gain(domain: Domain, axis: int) -> bool:
    """Tell whether a logarithm is worth a trial, which in a box takes much of a fit's time."""
    column = domain.positions[:, axis]
    return len(domain.varying) == 1 or _unevenness(np.log(column)) < _unevenness(column)


def choose_scales(survey: Survey, scales: tuple[str | None, ...]) -> Domain:
    """Return the domain on the `scales`, where None leaves the choice to the samples."""
    domain = survey.domain.on_scale(np.array([scale == "log" for scale in scales]))
    undecided = [x for x in domain.varying if scales[x] is None and _may_gain(domain, x)]
    if not undecided or len(domain.sites) <= len(domain.varying) + 2:
        return domain

    # The subset is spread by rank, so that it favours neither scale.
    ranks = np.argsort(np.argsort(domain.sites, axis=0, kind="stable"), axis=0)
    subset = spread_subset(ranks, MOST_SAMPLES)
    features = survey.features(subset)

    def cost(trial: Domain) -> float:
        if len(np.unique(trial.sites, axis=0)) < len(np.unique(domain.sites, axis=0)):
            return np.inf  # The logarithm has rounded two nodes into one.
        return likeliest("gaussian", scaled(trial.sites[subset]), features).cost

    # One axis on the wrong scale can mask the gain of another, so all are first tried together.
    switches = [undecided] + [[axis] for axis in undecided if len(undecided) > 1]
    lowest = cost(domain)
    for axes in switches:
        trial = domain.on_scale(domain.logarithmic ^ np.isin(np.arange(len(scales)), axes))
        margin = LOG_GAIN if trial.logarithmic[axes[0]] else -LOG_GAIN
        if (found := cost(trial)) < lowest - margin:
            domain, lowest = trial, found
    return domain
