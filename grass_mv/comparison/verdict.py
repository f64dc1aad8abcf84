"""Say what `compare` found: MV coordinates beside normal ones, and then the best of all."""

from math import isfinite
from typing import NamedTuple

import numpy as np

from grass_mv.arrays import ROUNDING_LEVEL, TINY
from grass_mv.comparison.rows import Row, Trace

LEAST_FACTOR = 1.2
"""Other test points could reverse a smaller factor between two largest errors."""
STANDARD_ERRORS = 2.0
"""The factor must also exceed this many standard errors of the ratios at the test points."""
TIMING_FACTOR, TIMING_SECONDS = 2.0, 2e-3
"""Two times differ by more than noise if they do so by this factor, and by this many seconds."""
MV_CHARTS = "mv-householder", "maxvol"
"""These are the paper's charts. The first that has run stands for MV coordinates."""


class _Result(NamedTuple):
    row: Row
    trace: Trace


def _factor(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _is_clear(winner: _Result, loser: _Result, floor: float) -> bool:
    ours, theirs = (np.maximum(x.trace.errors, floor) for x in (winner, loser))
    scatter = np.log(theirs / ours).std() / np.sqrt(len(ours))
    return theirs.max() / ours.max() > max(LEAST_FACTOR, np.exp(STANDARD_ERRORS * scatter))


def _times(ours: Row, theirs: Row) -> str:
    """Return a clause on the ratios of times that are more than noise, if there are any."""
    ratios = []
    for job in "fit", "evaluate":
        own, other = (getattr(row, f"{job}_seconds") for row in (ours, theirs))
        shorter, longer = sorted((own, other))
        if longer > max(TIMING_FACTOR * shorter, shorter + TIMING_SECONDS):
            ratios.append(f"{_factor(own / max(other, TINY))} times as long to {job}")
    return f"; it takes {' and '.join(ratios)}" * bool(ratios)


def _beside_normal(ours: _Result, normal: _Result, floor: float) -> str:
    """Return a sentence on a method, and on normal coordinates with the same weights."""
    name, errors = ours.row.in_words, (ours.row.max_error, normal.row.max_error)
    factor, times = _factor(max(errors) / max(min(errors), floor)), _times(ours.row, normal.row)
    if _is_clear(ours, normal, floor):
        outcome = f"{name} beats normal coordinates by a factor of {factor}"
    elif _is_clear(normal, ours, floor):
        outcome = f"normal coordinates win: {name} is behind by a factor of {factor}"
    else:
        outcome = f"{name} is level with normal coordinates, within the test's noise"
    question = "MV against normal coordinates: on" if ours.row.coordinates in MV_CHARTS else "On"
    return f"{question} the same weights, {outcome}{times}."


def verdict_of(rows: list[Row], traces: list[Trace | None], point_size: float) -> str:
    """Return `Report.verdict`."""
    ran = zip(rows, traces, strict=True)
    results = [_Result(row, trace) for row, trace in ran if trace and isfinite(row.max_error)]
    if not results:
        return "No combination could run. Each row has its reason."
    results.sort(key=lambda result: result.row.max_error)
    best = results[0].row
    overall = f"The best of all is {best.in_words}, with a largest error of {best.max_error:.1e}."
    normal = {x.row.weights: x for x in results if x.row.coordinates == "normal"}
    others = [x for x in results if x.row.coordinates != "normal" and x.row.weights in normal]
    if not others:
        lacking = "no other chart ran on their weights" if normal else "no normal coordinates ran"
        return f"{overall} Normal coordinates are not compared, as {lacking}."
    for chart in MV_CHARTS:
        others = [x for x in others if x.row.coordinates == chart] or others
    # Compare on the weights with which either chart does best.
    ours = min(others, key=lambda x: min(x.row.max_error, normal[x.row.weights].row.max_error))
    floor = ROUNDING_LEVEL * point_size
    return f"{_beside_normal(ours, normal[ours.row.weights], floor)} {overall}"
