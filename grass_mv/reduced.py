"""What `ManifoldInterpolator.reduce` returns."""

from typing import Any

from numpy.typing import ArrayLike

from grass_mv.arrays import Array
from grass_mv.curves.reduce import Reduction
from grass_mv.inputs.queries import read_queries
from grass_mv.storage import old_pickles, reading, writing
from grass_mv.storage.checks import Contents


class Reduced:
    """The projection of K on a curve. Call it like the curve.

    It holds nothing that grows with n, and can be pickled.
    """

    __module__ = "grass_mv"  # So that pickles name no internal module.

    def __init__(self, reduction: Reduction, extrapolate: bool) -> None:
        self._reduction, self._extrapolate = reduction, extrapolate

    def __call__(self, s: ArrayLike) -> Array:
        """Return U(s)ᴴ K U(s) with shape s.shape + (p, p), or U(s)ᴴ K with (p,) or (p, r)."""
        queries, batch = read_queries(self._reduction.curve.domain, s, self._extrapolate)
        results = self._reduction.evaluate(queries)
        return results.reshape(batch + results.shape[1:])

    def __getstate__(self) -> dict[str, Any]:
        return writing.write_reduction(self._reduction, self._extrapolate).state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "members" in state:
            contents = Contents(state["members"], *state["objects"])
            self._reduction = reading.read_reduction(contents)
            self._extrapolate = contents.header["extrapolate"]
        else:
            self._reduction = old_pickles.reduction_of(state)
            self._extrapolate = state["_extrapolate"]
