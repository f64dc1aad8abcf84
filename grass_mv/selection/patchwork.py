"""Compare the methods along one parameter interval by interval.

Each interval takes the most accurate of the stencils, the polynomial and the kernel, but keeps its
geodesic unless that is clearly beaten. Where even the winner gains little on the geodesic, the
samples are not smooth, and the estimate is raised towards the geodesic's.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from grass_mv.curves.piece import Frame
from grass_mv.selection.candidates import MARGIN, NEGLIGIBLE, Candidate, best_in_each_interval
from grass_mv.selection.jumps import RESOLVED
from grass_mv.selection.search import Rank, Search

SURE = 3e-5
"""A kernel that has absorbed a kink rarely has a lower estimate. One that resolves a pole has."""
LITTLE_GAIN = 16
"""A fit that gains less than this factor on the geodesic does not claim to be better than that."""


def best_of_each_interval(search: Search, frame: Frame) -> Candidate:
    """Return the candidate that takes each interval from the method that suits it best."""
    (geodesics,) = search.of_rank(Rank.GEODESICS)
    best = best_in_each_interval(search.of_rank(Rank.STENCILS, Rank.POLYNOMIAL, Rank.KERNEL))
    is_better = MARGIN * best.likely < geodesics.likely
    matters = geodesics.likely > NEGLIGIBLE
    return best.where(is_better & matters & ~search.line.at_jump, geodesics)


def wary_of_kinks(search: Search, chosen: Candidate) -> Candidate:
    """Raise the estimate where little is gained on the geodesics, as across a kink.

    The smoothest basis can absorb a kink, but cannot tell where in its interval the kink lies. So
    where the estimate peaks, the errors of the best stencils say how much is really gained.
    """
    (geodesics,) = search.of_rank(Rank.GEODESICS)
    nearby = maximum_filter1d(chosen.cautious, 3)
    is_peak = nearby > np.clip(nearby.max() / 2, SURE, RESOLVED)
    claimed = np.where(is_peak, np.maximum(chosen.likely, search.local_errors()), chosen.likely)

    gains_little = LITTLE_GAIN * claimed > geodesics.likely
    raised = np.where(gains_little, np.minimum(geodesics.likely, LITTLE_GAIN * nearby), 0)
    return replace(chosen, cautious=np.maximum(chosen.cautious, raised))
