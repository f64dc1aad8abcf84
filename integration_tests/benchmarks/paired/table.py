"""Compare the outcomes of the same cases under two revisions."""

from typing import NamedTuple

import numpy as np

EQUAL = 1e-12
"""Errors below this level count as equal."""
APART = "narrow peaks", "measured sweeps", "one cause", "named breaks", "spectra", "band paths"
"""These are not in "all": a narrow peak can leave no trace, and the others are all rough."""


class Outcome(NamedTuple):
    """The defaults are those of a fit that has raised an error."""

    group: str
    name: str
    largest: float = np.inf
    median: float = np.inf
    held: float = 1.0
    """The share of the queries whose error is within ten estimates."""
    held_at_worst: bool = True
    caution: float = np.nan
    """The median of the estimates over the errors."""
    warned: bool = True
    has_spike: bool = False
    seconds: float = np.nan
    memory: float = np.nan
    file_size: float = np.nan
    estimating: float = np.nan
    """The seconds of `error_estimate` for all queries."""


def _column(outcomes, field):
    return np.array([getattr(x, field) for x in outcomes], float)


def _ratios(new, old, field):
    ours, theirs = (np.clip(_column(x, field), EQUAL, 1 / EQUAL) for x in (new, old))
    return ours / theirs


def _geometric_mean(ratios):
    known = ratios[np.isfinite(ratios)]
    return np.exp(np.log(known).mean()) if len(known) else np.nan


def figures(outcomes):
    """Return what needs no other revision: how often the estimate holds, and the warning."""
    largest, warned = _column(outcomes, "largest"), _column(outcomes, "warned") > 0
    return {
        "held": _column(outcomes, "held").mean(),
        "held at worst": _column(outcomes, "held_at_worst").mean(),
        "caution": np.nanmedian(_column(outcomes, "caution")),
        "silent": np.count_nonzero((largest > 3e-2) & ~warned),
        "false alarms": np.mean((largest < 1e-3) & warned),
    }


def _row(label, new, old):
    ours, theirs = figures(new), figures(old)

    def both(name, form):
        return f"{ours[name]:{form}} / {theirs[name]:{form}}"

    cells = [
        len(new),
        f"{_geometric_mean(_ratios(new, old, 'largest')):.2f}",
        f"{_geometric_mean(_ratios(new, old, 'median')):.2f}",
        f"{np.mean(_ratios(new, old, 'largest') > 10):.1%}",
        both("held", ".1%"),
        both("held at worst", ".1%"),
        both("caution", ".1f"),
        both("silent", "d"),
        both("false alarms", ".1%"),
        f"{np.nansum(_column(new, 'seconds')) / np.nansum(_column(old, 'seconds')):.2f}",
    ]
    return _line(label, cells)


def _line(label, cells):
    widths = 6, 8, 7, 10, 17, 17, 14, 9, 16, 6
    return f"{label:20}" + "".join(f"{x:>{width}}" for x, width in zip(cells, widths, strict=True))


def _worst(title, badness, new, old, count):
    yield title
    for index in np.argsort(-np.nan_to_num(badness))[:count]:
        ours, theirs = new[index], old[index]
        yield (
            f"  {index:5} {ours.largest:.1e} / {theirs.largest:.1e}, held {ours.held:.0%}, "
            f"{ours.seconds:.2f} / {theirs.seconds:.2f} s  {ours.group}: {ours.name}"
        )


def report(new, old, worst=8):
    """Yield the lines of the table. A pair of figures is new / old, and a single one a ratio."""
    titles = ["cases", "largest", "median", "10x worse", "within 10 est.", "at worst query"]
    yield _line("", [*titles, "est. / error", "silent", "false alarms", "time"])
    groups = sorted(dict.fromkeys(x.group for x in new), key=lambda group: group in APART)
    selections = {group: [x.group == group for x in new] for group in groups}
    for label, chosen in (
        selections | {"all but those": [x.group not in APART for x in new]}
    ).items():
        yield _row(label, *([x[i] for i in np.flatnonzero(chosen)] for x in (new, old)))

    costs = {"a fit's memory": "memory", "a file's size": "file_size", "estimating": "estimating"}
    for label, field in costs.items():
        ratios = _ratios(new, old, field)
        yield f"{label}: geometric mean {_geometric_mean(ratios):.2f}, most {np.nanmax(ratios):.1f}"
    spikes = [sum(x.has_spike for x in outcomes) for outcomes in (new, old)]
    yield "made-up poles in the rough arrays: {} / {}".format(*spikes)
    yield from _worst("The errors that grew most:", _ratios(new, old, "largest"), new, old, worst)
    yield from _worst("The estimates that held least:", -_column(new, "held"), new, old, worst)
