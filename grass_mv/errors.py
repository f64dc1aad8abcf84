"""The exceptions and warnings of the library, and how their messages name nodes and samples."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

MOST_NAMED = 100
"""An error names at most this many samples, and counts the others."""

Result = TypeVar("Result")


class ChartError(ValueError):
    """A sample lies outside the chart that was asked for, or `log` and `exp` do not reach it."""


class AccuracyWarning(UserWarning):
    """A result should not be trusted."""


class KindError(TypeError, ValueError):
    """An argument is the right container with the wrong kind of content, such as dates."""


def not_positive_definite(evidence: str) -> ValueError:
    """Return the error for an `inner_product` that is none."""
    return ValueError(
        f"inner_product must be Hermitian positive definite, but {evidence}. "
        "Pass a mass matrix, or a stiffness matrix without its constrained rows and columns."
    )


def in_short(node: ArrayLike) -> str:
    """Write a node (d,) without the digits that only rounding has made."""
    values = [float(f"{x:.12g}") for x in np.ravel(node)]
    return str(values[0] if len(values) == 1 else values)


def listed(names: list[str]) -> str:
    """Join some names as a sentence does."""
    if len(names) > MOST_NAMED:
        names = [*names[:MOST_NAMED], f"{len(names) - MOST_NAMED} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def and_others(message: str, names: Iterable[str]) -> str:
    """Add to the message on the first of some faulty samples the names of the others."""
    others = list(dict.fromkeys(names))[1:]
    return f"{message} Also at fault: {listed(others)}." if others else message


def read_each(
    read: Callable[[Any, str], Result], named: Iterable[tuple[str, object]]
) -> list[Result]:
    """Return read(sample, name) for some samples. Its first error names all that have failed."""
    results, failures = [], {}
    for name, sample in named:
        try:
            results.append(read(sample, name))
        except (ValueError, TypeError) as error:
            failures[name] = error
    if failures:
        first = next(iter(failures.values()))
        first.args = (and_others(str(first), failures),)
        raise first
    return results
