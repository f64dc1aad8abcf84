"""Say in a sentence or two what `compare` found: the best method, beside normal coordinates."""

from math import isfinite
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import EPSILON, TINY
from grass_mv.comparison.rows import Row, Trace

ROUNDED_ERROR = 300 * EPSILON
"""Errors below this share of a point's size differ only by their rounding."""
LEAST_FACTOR = 1.2
"""Other test points could reverse a smaller factor between two largest errors."""
STANDARD_ERRORS = 2.0
"""The factor must also exceed this many standard errors of the ratios at the test points."""


class _Result(NamedTuple):
    row: Row
    trace: Trace


def _factor(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _is_clear(winner: _Result, loser: _Result, floor: float) -> bool:
    ours, theirs = (np.maximum(x.trace.errors, floor) for x in (winner, loser))
    scatter = np.log(theirs / ours).std() / np.sqrt(len(ours))
    return theirs.max() / ours.max() > max(LEAST_FACTOR, np.exp(STANDARD_ERRORS * scatter))


def _duel(winner: _Result, loser: _Result, floor: float) -> str:
    """Return what follows the winner as the subject of a sentence."""
    ours, theirs = winner.row, loser.row
    rival = "normal coordinates" if theirs.coordinates == "normal" else theirs.coordinates
    fit, query = (
        _factor(getattr(ours, name) / max(getattr(theirs, name), TINY))
        for name in ("fit_seconds", "evaluate_seconds")
    )
    cost = f"it takes {fit} times as long to fit, and {query} times as long to evaluate"
    if not _is_clear(winner, loser, floor):
        return (
            f"is level with {rival} on the same weights, as the difference is within the test's "
            f"noise; {cost}."
        )
    gain = _factor(theirs.max_error / max(ours.max_error, floor))
    return f"beats {rival} on the same weights by a factor of {gain}; {cost}."


def _beside_normal(best: _Result, results: list[_Result], rows: list[Row], floor: float) -> str:
    """Return a sentence on the best named method, less its subject."""
    is_normal = best.row.coordinates == "normal"

    def is_rival(row: Row) -> bool:
        return row.weights == best.row.weights and (row.coordinates == "normal") != is_normal

    if rivals := [x for x in results if is_rival(x.row)]:
        duel = _duel(best, rivals[0], floor)
        wins = is_normal and _is_clear(best, rivals[0], floor)
        return f"shows that normal coordinates win: it {duel}" if wins else duel
    other = "no other chart" if is_normal else "no normal coordinates"
    verb = "could run" if any(map(is_rival, rows)) else "ran"
    return f"has no rival: {other} {verb} on the same weights."


def verdict_of(rows: list[Row], traces: list[Trace | None], point_size: float) -> str:
    """Return `Report.verdict`."""
    pairs = zip(rows, traces, strict=True)
    results = [_Result(row, trace) for row, trace in pairs if trace and isfinite(row.max_error)]
    if not results:
        return "No combination could run. Each row has its reason."
    results.sort(key=lambda result: result.row.max_error)
    best, named = results[0].row, [x for x in results if not x.row.is_default]
    opening = f"The best is {best.in_words}, with a largest error of {best.max_error:.1e}."
    if not named:
        return f"{opening} No other combination could run."
    subject = "It"
    if best.is_default:
        subject = f"Next, at {named[0].row.max_error:.1e}, {named[0].row.in_words}"
    return (
        f"{opening} {subject} {_beside_normal(named[0], named, rows, ROUNDED_ERROR * point_size)}"
    )
