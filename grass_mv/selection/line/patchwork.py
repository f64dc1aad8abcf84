"""Compare the methods along one parameter interval by interval.

Each interval takes the most accurate of the stencils, the polynomial and the kernel, but keeps its
geodesic unless that is beaten.
"""

from grass_mv.selection.attempts import Attempts, Rank
from grass_mv.selection.candidates import NEGLIGIBLE, Candidate, best_in_each_interval
from grass_mv.selection.search import Search


def best_of_each_interval(search: Search, earlier: Attempts) -> Candidate:
    """Return the candidate that takes each interval from the method that suits it best."""
    (geodesics,) = earlier.of_rank(Rank.GEODESICS)
    best = best_in_each_interval(earlier.of_rank(Rank.STENCILS, Rank.POLYNOMIAL, Rank.KERNEL))
    is_better = best.likely < geodesics.likely
    matters = geodesics.likely > NEGLIGIBLE
    return best.where(is_better & matters & ~search.line.at_jump, geodesics)
