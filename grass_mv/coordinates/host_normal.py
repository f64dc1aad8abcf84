"""Normal coordinates on any manifold, through its own `log` and `exp`."""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.errors import ChartError, KindError
from grass_mv.geometry.manifolds import Manifold


class HostNormalChart:
    """The coordinates of a point are its logarithm at the reference."""

    name = "normal"
    remedy = (
        "the manifold's log fails there. Add samples between the two, or use fewer per stencil."
    )

    def __init__(self, manifold: Manifold) -> None:
        self.manifold = manifold

    def to_coordinates(self, point: Array, reference: Array) -> Array:
        try:
            tangent = np.asarray(self.manifold.log(reference.copy(), point.copy()))
        except NotImplementedError as error:
            raise KindError(
                "manifold has no log, which interpolation needs. Choose one with exp and log."
            ) from error
        except (ValueError, ArithmeticError, RuntimeError) as error:
            raise ChartError(str(error)) from error
        # A log that goes through arccos returns up to 1e-8 for the reference itself.
        return np.zeros_like(tangent) if np.array_equal(point, reference) else tangent

    def to_point(self, coordinates: Array, reference: Array) -> Array:
        return np.asarray(self.manifold.exp(reference.copy(), coordinates))
