"""Answer a built-in chart's questions about some samples, each seen from its own reference."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from grass_mv.arrays import Array, Tall
from grass_mv.caching import cached_property
from grass_mv.coordinates.projective import anchored_blocks
from grass_mv.coordinates.protocol import RowRule


class Bases(Protocol):
    """What `SpanEntries` asks of a survey. `span_survey` describes each member."""

    hermite: bool
    members: Array
    stack: Tall

    @property
    def transported(self) -> Array: ...

    def overlaps(self, left: Array, right: Array) -> Array: ...

    def anchor_rows(self, select_rows: RowRule, anchors: int, references: Array) -> Array: ...


@dataclass(frozen=True)
class SpanEntries:
    """The `coordinates.protocol.Entries` of a survey. Only what a chart asks for is computed."""

    survey: Bases
    references: Array
    sites: Array
    anchors: int

    @cached_property
    def overlaps(self) -> Array:
        return self.survey.overlaps(self.references, self.sites)

    @cached_property
    def cosines(self) -> Array:
        return np.linalg.svd(self.overlaps[:, 0], compute_uv=False)

    @property
    def transported(self) -> Array:
        factors = self.survey.transported[self.sites]
        if not self.survey.hermite:
            return factors
        # The samples' velocities are horizontal, as those of parallel transport are, so Ṗ = 0.
        return np.concatenate([factors, np.zeros_like(factors)], axis=1)

    def row_blocks(self, select_rows: RowRule) -> Array:
        rows = self.survey.anchor_rows(select_rows, self.anchors, self.references)
        return self.survey.stack[0, self.survey.members[self.sites, None], 0, rows]

    def scaled_row_blocks(self, select_rows: RowRule) -> Array:
        rows = self.survey.anchor_rows(select_rows, self.anchors, self.references)
        references, sites = self.survey.members[self.references], self.survey.members[self.sites]
        return anchored_blocks(self.survey.stack, references, sites, rows)
