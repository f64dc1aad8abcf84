"""An array as a subspace: its graph.

An n×k matrix X is the span of [X − C; αI]. Any basis [Y_top; Y_bottom] of that span gives it back:

    X = C + α Y_top Y_bottom⁻¹.

A resonance is a pole of X, but no pole of its graph. So interpolating the graphs gives a rational
function with a matrix as its denominator, on any nodes and in any number of parameters. The
*weight* α and the *centre* C do not appear in it. They only steer the choice of the denominator.
"""

from typing import NamedTuple

import numpy as np

from grass_mv.arrays import Array
from grass_mv.geometry.jets import inverse_or_nan


class Graph(NamedTuple):
    """The pair of maps for one centre (n, k) and one weight."""

    centre: Array
    weight: float

    def bases(self, jets: Array) -> Array:
        """Return the jets (m, c, n + k, k) of the graphs of the jets (m, c, n, k)."""
        m, c, _, k = jets.shape
        bases = np.concatenate([jets, np.zeros((m, c, k, k))], axis=2)
        bases[:, 0, :-k] -= self.centre
        bases[:, 0, -k:] = self.weight * np.eye(k)
        return bases

    def denominators(self, bases: Array) -> Array:
        """Return the matrices T (..., k, k) for which some bases are [X − C; αI] T."""
        return bases[..., -bases.shape[-1] :, :] / self.weight

    def arrays(self, bases: Array) -> Array:
        """Return X (..., n, k) for bases of any graphs, and NaN at a pole."""
        inverses = inverse_or_nan(self.denominators(bases))
        return self.centre + bases[..., : -bases.shape[-1], :] @ inverses
