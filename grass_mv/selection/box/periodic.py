"""A kernel that is periodic itself, for several parameters.

It needs no copies of the samples, so its cost does not grow with the number of periodic axes. But
it needs a basis that is periodic too. Some families of subspaces have none, as a Möbius band has no
upper side. The ordinary kernel on the copies serves those, and so stays in the table.
"""

from dataclasses import replace

import numpy as np

from grass_mv.curves.piece import Frame
from grass_mv.selection.candidates import Candidate
from grass_mv.selection.search import Search


def periodic_kernel(search: Search, frame: Frame) -> Candidate | None:
    """Return the best periodic kernel through the samples, without their copies."""
    domain = search.survey.domain
    m = len(domain.sites)
    firsts = np.unique(domain.sources[domain.inner], return_index=True)[1]
    originals = np.sort(domain.inner[firsts])
    options = search.options.for_sites(originals)
    found = Search(search.survey.subset(originals), options, search.repeat, is_periodic=True).kernel
    if found is None:
        return None
    piece = found.pieces[0].among(originals, m, "periodic ")
    return replace(found, pieces=[piece._replace(first=0, last=m - 1)], near_nodes=None)
