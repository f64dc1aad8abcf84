"""Fit the samples so far: quickly between contests, and without giving up at one failure."""

from collections.abc import Callable
from contextlib import suppress

from grass_mv.errors import ChartError
from grass_mv.sampling.adapter import Draft, Subject
from grass_mv.sampling.sampler import Sampler

LEG = 1.5
"""Settings are reused until the samples have grown by this factor. Then a new contest is held."""
FITS_THAT_MAY_FAIL = 3
"""After this many fits in a row have failed, the samples themselves are at fault."""


class Drafts:
    """Each method returns a draft of all samples, or None if its fit has failed."""

    def __init__(self, subject: Subject, sampler: Sampler) -> None:
        self._subject, self._sampler = subject, sampler
        self._contested_at = self._failures = 0
        self._last: Draft | None = None

    def contested(self) -> Draft | None:
        """Return what the constructor would."""
        sampler = self._sampler
        try:
            self._last = self._subject.draft(sampler, sampler.nodes)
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
        self._failures, self._contested_at = 0, len(sampler.results)
        return self._last

    def _shortcut(self, fit: Callable[[Sampler, Draft], Draft | None], last: Draft) -> Draft | None:
        """A shortcut that fails costs nothing but time."""
        with suppress(ValueError, ArithmeticError):
            if draft := fit(self._sampler, last):
                self._last = draft
                return draft
        return None

    def next(self) -> Draft | None:
        """Reuse the last settings, unless a contest is due."""
        is_due = self._failures or len(self._sampler.results) >= LEG * self._contested_at
        quick = self._last and not is_due and self._shortcut(self._subject.redraft, self._last)
        return quick or self.contested()

    def to_follow(self, draft: Draft) -> Draft:
        """See `Subject.to_follow`."""
        return self._shortcut(self._subject.to_follow, draft) or draft
