"""The exceptions and warnings of the library, and how their messages write a node."""

import numpy as np
from numpy.typing import ArrayLike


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
