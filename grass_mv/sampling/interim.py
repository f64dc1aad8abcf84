"""Fit the samples so far: quickly between model selections, and in spite of single failures."""

from collections.abc import Callable
from contextlib import suppress

from grass_mv.errors import ChartError
from grass_mv.sampling.adapter import Adapter, InterimFit
from grass_mv.sampling.sampler import Sampler

REUSED_UNTIL = 1.5
"""The method and its hyperparameters are reused until the samples have grown by this factor."""
FITS_THAT_MAY_FAIL = 3
"""After this many fits in a row have failed, the samples themselves are at fault."""


class InterimFits:
    """Each method returns a fit of all samples, or None if its fit has failed."""

    def __init__(self, adapter: Adapter, sampler: Sampler) -> None:
        self._adapter, self._sampler = adapter, sampler
        self._selected_at = self._failures = 0
        self._last: InterimFit | None = None

    def selected(self) -> InterimFit | None:
        """Return what the constructor would."""
        sampler = self._sampler
        try:
            self._last = self._adapter.fit(sampler, sampler.nodes)
        except Exception as error:
            is_first = self._last is None
            # Failures of f may have left too few samples for any fit.
            is_too_early = is_first and sampler.failures and sampler.room > 0
            self._failures += not (is_too_early and len(sampler.results) <= len(sampler.failures))
            is_bad_input = is_first and not (sampler.failures or isinstance(error, ChartError))
            if is_bad_input or self._failures >= FITS_THAT_MAY_FAIL:
                if isinstance(error, ValueError):
                    error.args = (sampler.with_calls(str(error)),)
                raise
            return None
        self._failures, self._selected_at = 0, len(sampler.results)
        return self._last

    def _shortcut(
        self, fit: Callable[[Sampler, InterimFit], InterimFit | None], last: InterimFit
    ) -> InterimFit | None:
        """A shortcut that fails costs nothing but time."""
        with suppress(ValueError, ArithmeticError):
            if interim := fit(self._sampler, last):
                self._last = interim
                return interim
        return None

    def next(self) -> InterimFit | None:
        """Reuse the last hyperparameters, unless a model selection is due."""
        is_due = self._failures or len(self._sampler.results) >= REUSED_UNTIL * self._selected_at
        quick = self._last and not is_due and self._shortcut(self._adapter.refit, self._last)
        return quick or self.selected()

    def to_follow(self, interim: InterimFit) -> InterimFit:
        """See `Adapter.to_follow`."""
        return self._shortcut(self._adapter.to_follow, interim) or interim
