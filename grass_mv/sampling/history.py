"""Tell when more samples have stopped lowering the error."""

STALLED = 0.7
"""Sampling has stalled if doubling the samples leaves this share of the error."""
FEWEST_TO_STALL = 40
"""With fewer samples than this, the error may not have begun to fall yet."""


class History:
    """The largest error after each round."""

    def __init__(self) -> None:
        self._rounds: list[tuple[int, float]] = []

    def has_stalled(self, m: int, largest: float) -> bool:
        """Take in the error with m samples, and compare with the rounds that had half as many."""
        earlier = [error for count, error in self._rounds if FEWEST_TO_STALL <= 2 * count <= m]
        self._rounds.append((m, largest))
        recent = min(error for count, error in self._rounds if 2 * count > m)
        return bool(earlier) and recent > STALLED * min(earlier)
