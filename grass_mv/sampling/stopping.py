"""Say when sampling should stop, and why.

It has succeeded once the estimate meets the tolerance, and new samples have confirmed it. An
estimate that is carried from probes can overlook a feature that repeats with the nodes. So only
samples that were taken to explore can confirm it, as they lie on no lattice.
"""

import numpy as np
from scipy.spatial import KDTree

from grass_mv.arrays import TINY, Array
from grass_mv.inputs.domain import are_same
from grass_mv.neighbours import neighbour_pairs
from grass_mv.sampling.adapter import Adapter, InterimFit
from grass_mv.sampling.choice import NARROWEST_JUMP
from grass_mv.sampling.region import Region
from grass_mv.sampling.sampler import Sampler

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
"""These reasons have the same warning for every adapter."""

FORESEEN = 2
"""A sharp estimate is confirmed by this many samples in a row for each parameter."""
FEWEST_CHECKS = 3
"""Any other is confirmed by this many on a line, and by one more in a box."""
CHECKED_SHARE = 0.1
"""A box is confirmed by one sample for every ten, if that gives more."""
FAR_BELOW_TOLERANCE = 10
"""A residual this many times below the tolerance, at a new sample, confirms any estimate."""
STALLED = 0.7
"""Sampling has stalled if nearly doubling the samples leaves this share of the error."""
NEARLY_DOUBLE = 1.9
"""Halving all intervals of a line multiplies its nodes by at least this."""
FEWEST_TO_STALL = 16
"""With fewer points and velocities than this, the error may not have begun to fall yet."""
ALIKE = 300
"""With noisy samples, the largest estimate is within this factor of the median one."""
LOUDEST_NOISE = 0.03
"""Errors above this share of the results are not put down to noise."""
NEARING_PEAK = 1.5
"""Towards a true peak, each new sample's residual is this many times the one before."""
NEARLY_ALL = 0.9
"""Sampling gives up if this share of its calls have failed."""
CALLS_TO_TELL = 20
"""That takes at least this many calls."""
FEWEST_BISECTIONS = 3
"""A jump is bisected at least this often. A slope loses half of its step each time."""
KEPT_OF_STEP = 0.5
"""A jump keeps this share of its step through all of them. Towards a pole, a step grows instead."""
STEADY_STEP = 0.98
"""A step that keeps less than this share in one bisection may be a front that begins to show."""
FURTHER_BISECTIONS = 6
"""Such a step is bisected at most this much more often, in which a front falls apart."""
FAR_OFF_ESTIMATE = 30.0
"""An earlier sample is suspect if its residual in a fit of the new ones is this many estimates."""
CLOSE_BY = 0.1
"""A single one is blamed only if f was called within this share of the spacing from it."""


class StoppingRule:
    """Remembers how the error has fallen, and how many new samples were predicted."""

    def __init__(self, adapter: Adapter, sampler: Sampler) -> None:
        self._adapter, self._sampler = adapter, sampler
        self._predicted, self._is_confirmed = 0, False
        self._needs: dict[int, Array] = {}
        self._blamed_velocities: set[int] = set()
        self._bisected_at, self._residuals_at_peaks = 0, [0.0, 0.0]

    def raise_if_hopeless(self) -> None:
        """Raise the first error of f, if it has failed nearly everywhere."""
        sampler = self._sampler
        can_tell = sampler.calls >= CALLS_TO_TELL or sampler.room <= 0
        has_too_few = sampler.room <= 0 and len(sampler.results) < len(sampler.box.varying) + 1
        is_mostly_failing = can_tell and sampler.failed_calls >= NEARLY_ALL * sampler.calls
        if sampler.first_error and (is_mostly_failing or has_too_few):
            raise sampler.first_error[1]

    def checks_left(self, interim: InterimFit) -> int:
        """Return how many more samples a fit must predict."""
        (m, _), d = interim.forecast.domain.nodes.shape, interim.chooser.region.d
        needed = FEWEST_CHECKS if d == 1 else max(FEWEST_CHECKS + 1, int(CHECKED_SHARE * m))
        needed = FORESEEN * d if interim.forecast.is_sharp else needed
        return 0 if self._is_confirmed else max(needed - self._predicted, 0)

    @np.errstate(all="ignore")
    def record(self, interim: InterimFit | None, nodes: Array) -> None:
        """Count the new samples that a fit has predicted, those at its worst places last."""
        nodes = nodes[self._sampler.have_samples(nodes)][::-1]
        if interim is None or not len(nodes):
            return
        greatest, is_sharp = interim.chooser.needs.max(), interim.forecast.is_sharp
        self._is_confirmed = False
        if not is_sharp and greatest > 1:
            self._predicted = 0
            return
        errors, allowed = interim.forecast.at(nodes)
        if not is_sharp:
            # A residual far above its estimate shows that this may be too low elsewhere too.
            shares = np.fmin(errors / (greatest * allowed), 1)
            allowed = allowed * np.maximum(shares, 1 / FAR_BELOW_TOLERANCE)
        are_predicted = self._adapter.residuals(self._sampler, interim, nodes) <= allowed
        for is_predicted in are_predicted if is_sharp else np.full(len(nodes), are_predicted.all()):
            self._predicted = self._predicted + 1 if is_predicted else 0
        self._is_confirmed = not self.checks_left(interim)
        if greatest <= 1 and not are_predicted.all():
            self._needs.clear()  # The estimates so far have proved wrong.

    def _has_stalled(self, needs: Array) -> bool:
        """With noisy samples the largest estimate fluctuates, so test the median too."""
        data = len(self._sampler.results) * self._adapter.data_per_node
        median = np.median(needs)
        self._needs[data] = np.array([needs.max(), median])
        past = {count: x for count, x in self._needs.items() if count >= FEWEST_TO_STALL}
        earlier = [x for count, x in past.items() if NEARLY_DOUBLE * count <= data]
        recent = [x for count, x in past.items() if NEARLY_DOUBLE * count > data]
        if not earlier:
            return False
        of_largest, of_median = np.min(recent, axis=0) / (np.min(earlier, axis=0) + TINY)
        is_noisy = median > 1 and needs.max() < ALIKE * median and ALIKE * of_largest > 1
        return bool(of_largest > STALLED or (is_noisy and of_median > STALLED))

    def _jump_is_due(self, interim: InterimFit, is_good: bool, is_stalled: bool) -> bool:
        """A step is bisected if only jumps are left, or if large errors have stopped falling."""
        has_grown = STALLED * len(self._sampler.results) >= self._bisected_at
        has_jumps = len(interim.forecast.jumps) > 0
        is_loud = interim.chooser.errors.max() >= LOUDEST_NOISE * interim.forecast.size
        is_stuck = is_stalled and has_grown and (has_jumps or is_loud)
        return (is_stuck or (is_good and has_jumps)) and not interim.is_provisional

    def _follows_up(self, interim: InterimFit) -> bool:
        """Call f at a peak that only faint tails show, for as long as its residuals grow."""
        sampler, (*_, earlier, last) = self._sampler, self._residuals_at_peaks
        if interim.is_provisional or sampler.room <= 0 or last < NEARING_PEAK * earlier:
            return False
        if not len(nodes := self._adapter.unsampled_peak(sampler, interim)):
            return False
        sampler.run(nodes)
        is_back = sampler.have_samples(nodes)[0]
        residual = self._adapter.residuals(sampler, interim, nodes)[0] if is_back else 0
        self._residuals_at_peaks += [float(residual)] if residual else [1, 0]
        return True

    def reason(self, interim: InterimFit) -> str | None:
        """Return why to stop with this fit, or None to go on. It may call f to test a jump."""
        sampler, chooser, m = self._sampler, interim.chooser, len(self._sampler.results)
        is_good = chooser.needs.max() <= 1
        is_stalled = not is_good and self._has_stalled(chooser.needs)
        if "velocities" in interim.causes and not is_good:
            self._blamed_velocities.add(m)
            if len(self._blamed_velocities) > 1:  # On the first few samples, it could be chance.
                return WRONG_VELOCITIES
        is_suspect = (
            is_stalled or sampler.room <= 0 or interim.causes & {"outlier", "jump", "noise"}
        )
        if is_suspect and has_stale_samples(self._adapter, sampler, chooser.region):
            return STALE
        if self._jump_is_due(interim, is_good, is_stalled):
            self._bisected_at = m
            if confirms_jump(self._adapter, sampler, interim):
                return NOT_SMOOTH
            if len(sampler.results) > m:
                return None
        if is_good and not self.checks_left(interim):
            return None if self._follows_up(interim) else SUCCEEDED
        if is_stalled and chooser.errors.max() < LOUDEST_NOISE * interim.forecast.size:
            return PLATEAU
        if sampler.room <= 0:
            return (
                UNCONFIRMED if is_good else f"the budget of max_samples={sampler.budget} is spent"
            )
        return None


def confirms_jump(adapter: Adapter, sampler: Sampler, interim: InterimFit) -> bool:
    """Bisect the largest step between neighbours, or among the jumps. Tell whether it stays."""
    domain, region = interim.forecast.domain, interim.chooser.region

    def step_between(a: Array, b: Array) -> float:
        return adapter.distance(interim, sampler.arrays_at(a)[0], sampler.arrays_at(b)[0], a)

    pairs = (
        interim.forecast.jumps
        if len(interim.forecast.jumps)
        else neighbour_pairs(domain.unit_sites)
    )
    ends = max(domain.nodes[domain.sources[pairs]], key=lambda pair: step_between(*pair))
    places, first = region.places(ends), step_between(*ends)
    places[1] -= np.round(places[1] - places[0]) * region.is_periodic
    halvings = np.log2(np.linalg.norm(places[1] - places[0]) / NARROWEST_JUMP)
    fewest, last = max(int(np.ceil(halvings)), FEWEST_BISECTIONS), first
    for count in range(1, fewest + FURTHER_BISECTIONS + 1):
        middle = places.mean(axis=0)
        node = region.nodes(np.where(region.is_periodic, middle % 1, middle)[None])
        if are_same(ends, node, region.box.rounding).all(axis=1).any():
            break
        if sampler.room > 0:
            sampler.run(node)
        if not sampler.have_samples(node)[0]:
            return False
        steps = [step_between(end, node[0]) for end in ends]
        if not KEPT_OF_STEP * first <= max(steps) <= first / KEPT_OF_STEP:
            return False
        if count >= fewest and max(steps) >= STEADY_STEP * last:
            break
        places[np.argmin(steps)], ends[np.argmin(steps)], last = middle, node[0], max(steps)
    return True


def has_stale_samples(adapter: Adapter, sampler: Sampler, region: Region) -> bool:
    """Tell whether a fit of the new samples alone is sure of other values at the earlier nodes."""
    nodes = sampler.nodes
    is_earlier = np.array([tuple(node) in sampler.earlier for node in nodes.tolist()])
    old, new = nodes[is_earlier], nodes[~is_earlier]
    if not len(old):
        return False
    try:
        interim = adapter.fit(sampler, new)
    except ValueError:  # The new samples are too few.
        return False
    errors, allowed = interim.forecast.at(old)
    residuals = adapter.residuals(sampler, interim, old)
    is_off = np.isfinite(residuals) & (residuals > np.maximum(FAR_OFF_ESTIMATE * errors, allowed))
    gaps = KDTree(region.shares(new)).query(region.shares(old))[0]
    # One sample that stands alone may lie on a narrow peak.
    is_close = gaps < CLOSE_BY * len(nodes) ** (-1 / region.d)
    return bool((is_off & is_close).any() or is_off.sum() >= max(len(old) / 2, 2))
