"""Say when sampling should stop, and why.

It has succeeded once the estimate meets the tolerance, and new samples have confirmed it. An
estimate that is carried from probes can miss a feature that repeats with the nodes. So only samples
that were taken to explore can confirm it, as they lie on no lattice.
"""

import numpy as np

from grass_mv.arrays import Array
from grass_mv.sampling.adapter import Draft, Subject
from grass_mv.sampling.sampler import Sampler
from grass_mv.sampling.suspicions import confirms_jump, has_stale_samples

SUCCEEDED = "the tolerance is met"
UNCONFIRMED = "no call is left to confirm the estimate"
WRONG_VELOCITIES = "the velocities disagree with the points"
STALE = "the earlier samples disagree with f"
PLATEAU = "noise in f holds it on a plateau"
NOT_SMOOTH = "f is not smooth there"
OWN_WORDS = {
    UNCONFIRMED: "No call was left to confirm the error estimate, so the samples may have missed a "
    "feature. Raise max_samples by a few.",
    STALE: f"Sampling stopped because {STALE}: they may be of another model, mesh or unit. The "
    "result passes through both, and cannot be trusted. Leave out samples=, or mend them.",
}
"""These reasons have the same warning for every subject."""

FORESEEN = 2
"""A sharp estimate is confirmed by this many samples in a row for each parameter."""
FEWEST_CHECKS = 3
"""Any other is confirmed by this many on a line, and by one more in a box."""
CHECKED_SHARE = 0.1
"""A box is confirmed by one sample for every ten, if that gives more."""
FAR_BELOW_TOLERANCE = 10
"""A new sample that is missed by this many times less than is allowed confirms any estimate."""
STALLED = 0.7
"""Sampling has stalled if nearly doubling the samples leaves this share of the error."""
NEARLY_DOUBLE = 1.9
"""Halving all intervals of a line multiplies its nodes by at least this."""
FEWEST_TO_STALL = 16
"""With fewer points and velocities than this, the error may not have begun to fall yet."""
ALIKE = 300
"""Under noise, the greatest need is within this factor of the usual one."""
LOUDEST_NOISE = 0.03
"""Errors above this share of the results are not put down to noise."""
NEARING_PEAK = 1.5
"""Towards a true peak, each sample is missed this many times more than the one before."""
NEARLY_ALL = 0.9
"""Sampling gives up if this share of its calls have failed."""
CALLS_TO_TELL = 20
"""That takes at least this many calls."""


class StoppingRule:
    """Remembers how the error has fallen, and how many new samples were foreseen."""

    def __init__(self, subject: Subject, sampler: Sampler) -> None:
        self._subject, self._sampler = subject, sampler
        self._foreseen, self._is_confirmed = 0, False
        self._needs: dict[int, Array] = {}
        self._blamed_velocities: set[int] = set()
        self._bisected_at, self._misses_at_peaks = 0, [0.0, 0.0]

    def raise_if_hopeless(self) -> None:
        """Raise the first error of f, if it has failed nearly everywhere."""
        sampler = self._sampler
        can_tell = sampler.calls >= CALLS_TO_TELL or sampler.room <= 0
        has_too_few = sampler.room <= 0 and len(sampler.results) < len(sampler.box.varying) + 1
        is_mostly_failing = can_tell and sampler.failed_calls >= NEARLY_ALL * sampler.calls
        if sampler.first_error and (is_mostly_failing or has_too_few):
            raise sampler.first_error[1]

    def checks_left(self, draft: Draft) -> int:
        """Return how many more samples a draft must foresee."""
        (m, _), d = draft.forecast.domain.nodes.shape, draft.chooser.region.d
        needed = FEWEST_CHECKS if d == 1 else max(FEWEST_CHECKS + 1, int(CHECKED_SHARE * m))
        needed = FORESEEN * d if draft.forecast.is_sharp else needed
        return 0 if self._is_confirmed else max(needed - self._foreseen, 0)

    @np.errstate(all="ignore")
    def record(self, draft: Draft | None, nodes: Array) -> None:
        """Count the new samples that a draft has foreseen, those at its worst places last."""
        nodes = nodes[self._sampler.have_samples(nodes)][::-1]
        if draft is None or not len(nodes):
            return
        greatest, is_sharp = draft.chooser.needs.max(), draft.forecast.is_sharp
        self._is_confirmed = False
        if not is_sharp and greatest > 1:
            self._foreseen = 0
            return
        errors, allowed = draft.forecast.at(nodes)
        if not is_sharp:
            # A miss far above its estimate shows that this may be too low elsewhere too.
            shares = np.fmin(errors / (greatest * allowed), 1)
            allowed = allowed * np.maximum(shares, 1 / FAR_BELOW_TOLERANCE)
        are_foreseen = self._subject.misses(self._sampler, draft, nodes) <= allowed
        for is_foreseen in are_foreseen if is_sharp else np.full(len(nodes), are_foreseen.all()):
            self._foreseen = self._foreseen + 1 if is_foreseen else 0
        self._is_confirmed = not self.checks_left(draft)
        if greatest <= 1 and not are_foreseen.all():
            self._needs.clear()  # The estimates so far have proved wrong.

    def _has_stalled(self, needs: Array) -> bool:
        """Noise makes the greatest need jump about. So the usual one may tell, if it is alike."""
        data = len(self._sampler.results) * self._subject.data_per_node
        usual = np.median(needs)
        self._needs[data] = np.array([needs.max(), usual])
        past = {count: x for count, x in self._needs.items() if count >= FEWEST_TO_STALL}
        earlier = [x for count, x in past.items() if NEARLY_DOUBLE * count <= data]
        recent = [x for count, x in past.items() if NEARLY_DOUBLE * count > data]
        if not earlier:
            return False
        in_greatest, in_usual = np.min(recent, axis=0) > STALLED * np.min(earlier, axis=0)
        return bool(in_greatest or (in_usual and usual > 1 and needs.max() < ALIKE * usual))

    def _jump_is_due(self, draft: Draft, is_good: bool, is_stalled: bool) -> bool:
        """A step is bisected if only jumps are left, or if large errors have stopped falling."""
        has_grown = STALLED * len(self._sampler.results) >= self._bisected_at
        has_jumps = len(draft.forecast.jumps) > 0
        is_loud = draft.chooser.errors.max() >= LOUDEST_NOISE * draft.forecast.size
        is_stuck = is_stalled and has_grown and (has_jumps or is_loud)
        return (is_stuck or (is_good and has_jumps)) and not draft.is_provisional

    def _follows_up(self, draft: Draft) -> bool:
        """Call f at a peak that only faint tails show, for as long as its misses grow."""
        sampler, (*_, earlier, last) = self._sampler, self._misses_at_peaks
        if draft.is_provisional or sampler.room <= 0 or last < NEARING_PEAK * earlier:
            return False
        if not len(nodes := self._subject.unsampled_peak(sampler, draft)):
            return False
        sampler.run(nodes)
        is_back = sampler.have_samples(nodes)[0]
        miss = self._subject.misses(sampler, draft, nodes)[0] if is_back else 0
        self._misses_at_peaks += [float(miss)] if miss else [1, 0]
        return True

    def reason(self, draft: Draft) -> str | None:
        """Return why to stop with this draft, or None to go on. It may call f to test a jump."""
        sampler, chooser, m = self._sampler, draft.chooser, len(self._sampler.results)
        is_good = chooser.needs.max() <= 1
        is_stalled = not is_good and self._has_stalled(chooser.needs)
        if "velocities" in draft.causes and not is_good:
            self._blamed_velocities.add(m)
            if len(self._blamed_velocities) > 1:  # On the first few samples, it could be chance.
                return WRONG_VELOCITIES
        is_suspect = is_stalled or sampler.room <= 0 or draft.causes & {"outlier", "jump", "noise"}
        if is_suspect and has_stale_samples(self._subject, sampler, chooser.region):
            return STALE
        if self._jump_is_due(draft, is_good, is_stalled):
            self._bisected_at = m
            if confirms_jump(self._subject, sampler, draft):
                return NOT_SMOOTH
            if len(sampler.results) > m:
                return None
        if is_good and not self.checks_left(draft):
            return None if self._follows_up(draft) else SUCCEEDED
        if is_stalled and chooser.errors.max() < LOUDEST_NOISE * draft.forecast.size:
            return PLATEAU
        if sampler.room <= 0:
            return (
                UNCONFIRMED if is_good else f"the budget of max_samples={sampler.budget} is spent"
            )
        return None
