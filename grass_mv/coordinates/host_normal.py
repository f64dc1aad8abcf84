"""Normal coordinates on any manifold, through its own `log` and `exp`."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.errors import ChartError, KindError
from grass_mv.geometry.manifolds import Host

HOST_FAILURES = ValueError, ArithmeticError, RuntimeError, np.linalg.LinAlgError, Warning
"""The hosts raise these where their maps fail. A program's filters can make warnings raise."""


class HostNormalChart:
    """The coordinates of a point are its logarithm at the reference."""

    name = "normal"
    remedy = (
        "the manifold's log fails there, or its exp does not lead back. "
        "Either the sample is not on "
        "the manifold or its component, or it is too far away, as an antipode is: then add samples "
        "between the two, or use fewer per stencil."
    )

    def __init__(self, manifold: Host) -> None:
        self.manifold = manifold

    def to_coordinates(self, point: Array, reference: Array) -> Array:
        try:
            return self.manifold.log(reference, point)
        except KindError:
            raise
        except HOST_FAILURES as error:
            raise ChartError(str(error)) from error

    def to_point(self, coordinates: Array, reference: Array) -> Array:
        try:
            return self.manifold.exp(reference, coordinates)
        except HOST_FAILURES as error:
            raise ChartError(f"The manifold's exp fails: {error}") from error
