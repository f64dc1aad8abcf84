"""The loop of `from_function`: fit, choose nodes as `suggest` does, call f, until told to stop."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from grass_mv.arrays import Array
from grass_mv.errors import ChartError
from grass_mv.inputs.containers import read_integer
from grass_mv.inputs.domain import as_given
from grass_mv.inputs.queries import read_places
from grass_mv.progress import progress
from grass_mv.sampling.adapter import Adapter, InterimFit
from grass_mv.sampling.choice import Forecast
from grass_mv.sampling.sampler import Map, Sampler, as_map
from grass_mv.sampling.start import FIRST_NODES, first_round, read_interval, still_missing
from grass_mv.sampling.stopping import OWN_WORDS, StoppingRule

REUSED_UNTIL = 1.5
"""The method and its hyperparameters are reused until the samples have grown by this factor."""
FITS_THAT_MAY_FAIL = 3
"""After this many fits in a row have failed, the samples themselves are at fault."""
SMALLEST_ROUND = 4
"""In a box, a round of a fit that is not sharp adds at least this many samples."""
SAMPLES_PER_STEP = 40
"""A sharp estimate on a line takes one node at a time, and one more for every this many samples."""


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


def _round_size(adapter: Adapter, interim: InterimFit) -> int:
    """Return how many nodes to take at most, before the next fit."""
    forecast, (m, _) = interim.forecast, interim.forecast.domain.nodes.shape
    is_line = len(forecast.domain.varying) == 1
    if forecast.is_sharp:
        return m // SAMPLES_PER_STEP if is_line else int(adapter.batch_share / 2 * m)
    if is_line:  # Larger rounds would overshoot.
        most = max(m // 3, FIRST_NODES // adapter.data_per_node)
        return min(interim.chooser.needy_intervals, most)
    return max(int(adapter.batch_share * m), SMALLEST_ROUND)


def _next_nodes(
    sampler: Sampler, adapter: Adapter, interim: InterimFit | None, rule: StoppingRule
) -> Array:
    none = sampler.nodes[:0]
    if interim is None:
        blind = sampler.chooser(Forecast.of_nothing(sampler.box))
        return blind.take(min(sampler.width, sampler.room), none)
    chooser = interim.chooser
    sampler.bar.show(estimate=f"{chooser.errors.max():.1e}")
    # Other rounds are wide by themselves, and so do not depend on the workers.
    fewest = sampler.width if interim.forecast.is_sharp else 1
    if chooser.needs.max() <= 1:
        fewest = max(fewest, rule.checks_left(interim))
    return chooser.take(min(max(fewest, _round_size(adapter, interim)), sampler.room), none, fewest)


def _refine(adapter: Adapter, sampler: Sampler) -> tuple[InterimFit, str]:
    """Return the last fit, which has all samples, and why sampling has stopped."""
    fits, rule = InterimFits(adapter, sampler), StoppingRule(adapter, sampler)
    while True:
        rule.raise_if_hopeless()
        interim = fits.next()
        if interim and interim.is_provisional and rule.reason(interim):
            interim = fits.selected()
        calls = sampler.calls
        if interim and (reason := rule.reason(interim)):
            return (interim if sampler.calls == calls else fits.selected() or interim), reason
        if sampler.calls == calls:  # Otherwise a step was bisected, and is no jump.
            interim = interim and fits.to_follow(interim)
            sampler.run(nodes := _next_nodes(sampler, adapter, interim, rule))
            rule.record(interim, nodes)


def _failures_in_words(sampler: Sampler) -> str:
    if sampler.first_error is None:
        return ""
    (name, error), count = sampler.first_error, sampler.failed_calls
    return (
        f"f failed at {count} of {sampler.calls} nodes, which the attribute `failed` lists. Check "
        f"error_estimate near them. The first error, in {name}, was {error!r}."
    )


def sample_adaptively(
    adapter: Adapter,
    f: Callable[[Any], Any],
    interval: ArrayLike,
    max_samples: int,
    workers: Map | int | None,
    samples: object,
    skip_failures: bool,
    failed: ArrayLike | None,
) -> tuple[Any, str]:
    """Return the fit for the arguments of `from_function`, and its warning, if it has one."""
    if unknown := sorted(adapter.options.keys() - set(adapter.known_options)):
        raise TypeError(f"from_function() got an unexpected keyword argument '{unknown[0]}'")
    region, is_scalar = read_interval(interval, adapter.options)
    if not callable(f):
        raise TypeError(f"f must be callable, not {type(f).__name__}.")
    budget = read_integer(max_samples, "max_samples", 2, np.inf, "a curve needs two samples")
    box, nodes = region.box, first_round(adapter, region, budget)
    earlier = (nodes[:0], []) if samples is None else adapter.read_earlier(samples, box)
    lost: Array = read_places(box, failed, "failed")
    with as_map(workers) as (parallel_map, width), progress("Sampling", "call", None) as bar:
        sampler = Sampler(
            f, box, is_scalar, adapter.read, budget, skip_failures, bar, parallel_map, width
        )
        sampler.adopt(*earlier, lost)
        bar.show(failed="0")
        try:
            sampler.run(still_missing(region, nodes, sampler))
            interim, reason = _refine(adapter, sampler)
            warning = OWN_WORDS.get(reason) or adapter.warning(sampler, interim, reason)
            if shortfall := adapter.shortfall(interim, reason):
                count = len(sampler.results)
                shortfall = f"The tolerance was not reached: after {count} samples, {shortfall}."
            texts = sampler.with_calls(warning), shortfall, _failures_in_words(sampler)
            return interim.fit, " ".join(filter(None, texts))
        except BaseException as error:
            with suppress(AttributeError):
                error.failed = as_given(sampler.failed)  # type: ignore[attr-defined]
                so_far = adapter.so_far(as_given(sampler.nodes), sampler.at(sampler.nodes))
                error.samples = so_far  # type: ignore[attr-defined]
                error.add_note(  # type: ignore[attr-defined,unused-ignore]
                    f"The {len(sampler.results)} samples so far are in this exception's attribute "
                    "`samples`, and the nodes that failed in `failed`. Pass both by name to go on."
                )
            raise
