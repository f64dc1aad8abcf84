"""Compare the methods along one parameter interval by interval.

Each interval takes the most accurate of the stencils, the polynomial and the kernel, but keeps its
geodesic unless that is beaten. Where even the winner gains little on the geodesic, the
samples are not smooth, and the estimate is raised towards the geodesic's.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from grass_mv.arrays import Array
from grass_mv.curves.piece import Frame
from grass_mv.selection.candidates import NEGLIGIBLE, Candidate, best_in_each_interval
from grass_mv.selection.search import Rank, Search

SURE = 3e-5
"""A kernel that has absorbed a kink rarely has a lower estimate. One that resolves a pole has."""
UNSURE = 1e-3
"""Any estimate above this level may hide a kink, even if it is higher elsewhere."""
OUTCLASSED = 1e3
"""Stencils whose median error is this many times the winner's fail on poles, not on one kink."""
LITTLE_GAIN = 16
"""A fit that gains less than this factor on the geodesic does not claim to be better than that."""
HIDDEN_KINK = 9
"""A kink raises an estimate by at most this factor, as the samples beside it show most of it."""


def best_of_each_interval(search: Search, frame: Frame) -> Candidate:
    """Return the candidate that takes each interval from the method that suits it best."""
    (geodesics,) = search.of_rank(Rank.GEODESICS)
    best = best_in_each_interval(search.of_rank(Rank.STENCILS, Rank.POLYNOMIAL, Rank.KERNEL))
    is_better = best.likely < geodesics.likely
    matters = geodesics.likely > NEGLIGIBLE
    return best.where(is_better & matters & ~search.line.at_jump, geodesics)


def errors_at_kinks(search: Search, chosen: Candidate) -> Array:
    """Return the errors to expect where little is gained on the geodesics, as across a kink.

    The smoothest basis can absorb a kink, but cannot tell where in its interval the kink lies. So
    where the estimate peaks, the errors of the best stencils say how much is really gained.
    """
    (geodesics,) = search.of_rank(Rank.GEODESICS)
    nearby = maximum_filter1d(chosen.cautious, 3)
    is_peak = nearby > np.clip(nearby.max() / 2, SURE, UNSURE)
    of_stencils = search.local_errors()
    stencils_can_tell = np.median(of_stencils) < OUTCLASSED * np.median(chosen.likely)
    claimed = np.maximum(chosen.likely, np.where(is_peak & stencils_can_tell, of_stencils, 0))

    gains_little = LITTLE_GAIN * claimed > geodesics.likely
    return np.where(gains_little, np.minimum(geodesics.likely, HIDDEN_KINK * nearby), 0)
