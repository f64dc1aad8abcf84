"""One screening of the samples, which needs no method: jumps, outliers, noise and the layout.

The candidates, the folds, the estimate, the warnings and the sampler all read these findings. Each
is computed when it is first read, since most fits need only a few.

Validation sees an error only where there are samples to compare. Three layouts leave room for more:

- A *switch* is a parameter with only two values, such as off and on. Nothing tests between them.
- A *sweep* varies one parameter at a time, and so hides how the parameters interact.
- Nodes on a surface, or in a part of their box, leave a *void*.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial import KDTree

from grass_mv.arrays import TINY, Array
from grass_mv.caching import cached_property
from grass_mv.curves.estimate import Gap, Interactions
from grass_mv.inputs.domain import Domain
from grass_mv.methods.weighted_sums.likelihood import likeliest, scaled, whitener
from grass_mv.neighbours import nearest, neighbour_pairs
from grass_mv.polynomials.grid import JITTER, Levels
from grass_mv.samples.samples import Samples
from grass_mv.selection import jumps

SHARP_CORNER = 8.0
"""The residual at a corner is this many times the median one."""
NO_GAIN, LOUDEST_BESIDE_PEAKS = 0.8, 0.2
"""Under noise, a higher order keeps at least the first share of a lower one's residual. Above the
second share of the samples' variation, unresolved resonances would look the same."""
LOCAL_SAMPLES = 120
"""This many samples around the roughest place are examined."""
SUSPECTS = 5
"""At most this many samples are tried as outliers."""
OUTLYING = 8.0
"""An outlier is predicted this many times worse than its neighbours. A kink reaches about 6."""
VISIBLE_RESIDUAL = 1e-2
"""A residual below this share of the samples' variation explains no warning."""
REACH = 16.0
"""The kernel that predicts each sample has this length, in half spacings of the nodes."""
STEADYING = 1e-9
"""The kernel that predicts each sample has this nugget, to stay positive definite."""
LONGEST_REACH = 2.0
"""A kernel is no longer than this width of the box, where it would only be ill-conditioned."""
FEWEST_NOISY = 12
"""With fewer samples than this, noise looks like a change that they do not resolve."""
NOISE_SHARE = 0.4
"""Noisy samples spend at least this share of their degrees of freedom on noise."""
FAINTEST_NOISE = 1e-11
"""A smaller nugget stands for the rounding of the kernel itself."""
EVEN_RESIDUALS = 0.5
"""Noise is everywhere: the median residual is at least this share of the root mean square."""
NOISE_PROFILES = "gaussian", "matern-3/2"
"""The likelier of these kernels estimates the noise. The rough one takes a kink for what it is."""
ERROR_ACROSS_SWITCH = 0.5
"""Between the two values of a switch, the error is taken to be this share of the step across."""
NEIGHBOUR_RANK = 3
"""The spacing of scattered nodes is the median distance to their third nearest neighbour."""
VOID_DISTANCE = 1.5
"""A place lies in a void if it is this many spacings from all nodes, as few do by chance."""
ON_SURFACE = 1e-4
"""Nodes lie on a surface if they leave it by less than this share of the box."""
VOID_SHARE = 0.05
"""The nodes do not fill their box if this share of the box is void."""


@dataclass(frozen=True, eq=False)
class Findings:
    """What the screening finds in some samples."""

    samples: Samples

    @cached_property
    def sudden_steps(self) -> Array:
        """The pairs of neighbouring sites (count, 2) whose step stands out from those beside it."""
        return jumps.jumps_in(self.samples)

    @cached_property
    def _line_features(self) -> Array:
        return self.samples.features(self.samples.domain.edges)

    def _residuals_on_line(self, before: int, after: int) -> Array:
        """Return the norms of `jumps.residuals_on_line`, at the sites that bound the intervals."""
        nodes = self.samples.domain.sites[self.samples.domain.edges, 0]
        residuals = jumps.residuals_on_line(nodes, self._line_features, before, after)
        return np.linalg.norm(residuals, axis=1)

    @property
    def _is_long_line(self) -> bool:
        domain = self.samples.domain
        return len(domain.varying) == 1 and len(domain.edges) >= FEWEST_NOISY

    @cached_property
    def corners(self) -> Array:
        """The sites of a line that stand far off the cubic through their neighbours."""
        if not self._is_long_line:
            return np.zeros(0, int)
        residuals = self._residuals_on_line(2, 2)[2:-2]
        is_largest = residuals >= maximum_filter1d(residuals, 5)
        is_corner = is_largest & (residuals > SHARP_CORNER * np.median(residuals))
        # A residual that only grows towards an end comes from that end.
        around = 3 + np.flatnonzero(is_corner[1:-1])[:, None] + np.arange(-1, 2)
        calmest = np.nan_to_num(self._one_sided[around], nan=np.inf).argmin(axis=1)
        return self.samples.domain.edges[around[:, 0] + calmest]

    @cached_property
    def _one_sided(self) -> Array:
        """The larger residual of the parabolas from either side. It is small on a corner."""
        return np.maximum(self._residuals_on_line(3, 0), self._residuals_on_line(0, 3))

    @property
    def _is_rough_throughout(self) -> bool:
        """Whether a higher order gains nothing at most samples, though these follow a trend."""
        if not self._is_long_line:
            return False
        least, cubic = np.nanquantile(self._residuals_on_line(2, 2), [0.2, 0.5])
        linear, quintic = (np.nanmedian(self._residuals_on_line(reach, reach)) for reach in (1, 3))
        features = self._line_features
        variation = np.median(np.linalg.norm(features - np.median(features, axis=0), axis=1))
        is_faint = np.sqrt(FAINTEST_NOISE) < cubic / (variation + TINY) < LOUDEST_BESIDE_PEAKS
        has_no_gain = cubic > NO_GAIN * linear and quintic > NO_GAIN * cubic
        return bool(is_faint and has_no_gain and least > EVEN_RESIDUALS**2 * cubic)

    @cached_property
    def switches(self) -> dict[int, Levels]:
        """The axes with two levels. With velocities there is none, since those test between."""
        levels = self.samples.domain.levels
        found = {axis: x for axis, x in enumerate(levels) if x and len(x.values) == 2}
        return found if len(found) < len(levels) and not self.samples.hermite else {}

    @property
    def graded_axes(self) -> dict[int, Levels]:
        """The axes with more than two levels."""
        levels = self.samples.domain.levels
        return {axis: x for axis, x in enumerate(levels) if x and len(x.values) > 2}

    def on_switch_values(self, places: Array) -> Array:
        """Move places (q, d) among the sites to the nearer value of each switch."""
        moved = places.copy()
        for axis, levels in self.switches.items():
            off, on = levels.values
            moved[:, axis] = np.where(places[:, axis] < (off + on) / 2, off, on)
        return moved

    @cached_property
    def switch_gaps(self) -> list[Gap]:
        """The range between the two values of each switch, with the error to expect there."""
        return [gap_of_switch(self.samples, *switch) for switch in self.switches.items()]

    @cached_property
    def interactions(self) -> Interactions | None:
        """The error that the samples cannot show, if some parameters never vary together."""
        is_line = len(self.samples.domain.varying) == 1
        return None if is_line else unseen_interactions(self.samples)

    def in_hole(self, places: Array) -> Array:
        """Tell the places (q, d) among the sites that lie in a hole, or off the nodes' surface."""
        domain = self.samples.domain
        return in_void(domain, places) | lies_on_surface(domain)

    @cached_property
    def _roughest(self) -> Array:
        """The sites around the one that differs most from all its neighbours."""
        places = self.samples.domain.unit_sites
        if len(places) <= LOCAL_SAMPLES:
            return np.arange(len(places))
        pairs, least = neighbour_pairs(places), np.full(len(places), np.inf)
        np.fmin.at(least, pairs, self.samples.steps(*pairs.T)[:, None])
        return np.sort(nearest(places, places[least.argmax(), None], LOCAL_SAMPLES)[0])

    @cached_property
    def outliers(self) -> list[int]:
        """The sites that disagree with their neighbours, which agree without them."""
        found = _outliers(self.samples, self._roughest)
        if not (found and self._is_long_line):
            return found
        at_corners = self.samples.domain.edges[self._one_sided < self._residuals_on_line(2, 2) / 2]
        return [site for site in found if site not in at_corners]

    @cached_property
    def is_noisy(self) -> bool:
        """Whether it takes white noise to explain the samples."""
        return self._is_rough_throughout or _is_noisy(self.samples, self._roughest)


def _data(samples: Samples, sites: Array) -> tuple[Array, Array]:
    """Return the scaled positions of some sites, and their centred features."""
    features = samples.features(sites)
    return scaled(samples.domain.sites[sites]), features - features.mean(axis=0)


def _residuals(profile: str, nodes: Array, features: Array, nugget: float) -> tuple[Array, Array]:
    """Return how far each sample is from its prediction by the others, and the diagonal of K⁻¹."""
    half = whitener(profile, nodes, nugget)
    half = np.eye(len(nodes)) if half is None else half
    diagonal = np.square(half).sum(axis=0)
    return np.linalg.norm(half.T @ (half @ features), axis=1) / diagonal, diagonal


def _outliers(samples: Samples, sites: Array) -> list[int]:
    """Return those of some sites that disagree with their neighbours, which agree without them.

    Beside a jump or a kink, the neighbours are still hard to predict.
    """
    nodes, features = _data(samples, sites)
    (m, d), found = nodes.shape, []
    nodes = nodes / min(REACH / m ** (1 / d), LONGEST_REACH)
    kept, cleared = np.arange(m), np.zeros(m, bool)

    def residuals_of(some: Array) -> tuple[Array, Array]:
        """Return the residuals, and the same in units of their predicted standard deviations."""
        sizes, precisions = _residuals("matern-5/2", nodes[some], features[some], STEADYING)
        return sizes, sizes * np.sqrt(precisions)

    sizes, standardised = residuals_of(kept)
    for _ in range(min(SUSPECTS, m - 2 * d - 2)):
        suspect = int(np.where(cleared[kept], -1, standardised).argmax())
        if sizes[suspect] <= VISIBLE_RESIDUAL * np.abs(features).max():
            break
        sample, rest = kept[suspect], np.delete(kept, suspect)
        without = residuals_of(rest)
        neighbours = nearest(nodes[rest], nodes[sample, None], 2 * d + 2)[0]
        if standardised[suspect] > OUTLYING * without[1][neighbours].max():
            found.append(int(sites[sample]))
            kept, (sizes, standardised) = rest, without
        else:
            cleared[sample] = True
    return found


def _is_noisy(samples: Samples, sites: Array) -> bool:
    """Tell whether a kernel needs white noise to explain some sites."""
    nodes, features = _data(samples, sites)
    if len(nodes) < FEWEST_NOISY:
        return False
    likely = {profile: likeliest(profile, nodes, features) for profile in NOISE_PROFILES}
    profile = min(likely, key=lambda name: likely[name].cost)
    lengths, nugget, _ = likely[profile]
    residuals, diagonal = _residuals(profile, nodes / lengths, features, nugget)
    is_even = np.median(residuals) >= EVEN_RESIDUALS * np.sqrt(np.mean(residuals**2))
    return bool(is_even and nugget > FAINTEST_NOISE and nugget * diagonal.mean() >= NOISE_SHARE)


def gap_of_switch(samples: Samples, axis: int, levels: Levels) -> Gap:
    """Return the range between the two values of a switch, with the error to expect there."""
    places = samples.domain.unit_sites
    off, on = np.flatnonzero(levels.labels == 0), np.flatnonzero(levels.labels == 1)
    across = on[nearest(places[on], places[off], 1)[:, 0]]
    size = ERROR_ACROSS_SWITCH * samples.steps(off, across).max()
    return Gap(axis, levels.ends[1, 0], levels.ends[0, 1], size)


def unseen_interactions(samples: Samples) -> Interactions | None:
    """Return the error that the samples cannot show, if some parameters never vary together.

    Two such parameters are taken to interact as strongly as they act alone.
    """
    places = samples.domain.unit_sites
    m, d = places.shape
    centre = np.array([_commonest(column) for column in places.T])
    is_moved = np.abs(places - centre) > JITTER
    times_moved_together = is_moved.T.astype(int) @ is_moved
    is_unseen = (times_moved_together == 0) & ~np.eye(d, dtype=bool)
    if not is_unseen.any():
        return None

    offsets = np.linalg.norm(places - centre, axis=1)
    angles = samples.angles(np.full(m, offsets.argmin()), np.arange(m))[:, 0]
    rates = angles / np.maximum(offsets, JITTER)
    rates_alone = np.array([np.median(rates[moved]) for moved in is_moved.T])
    strengths = np.sqrt(np.outer(rates_alone, rates_alone) + TINY) / 2
    return Interactions(centre, is_unseen * strengths)


def _commonest(column: Array) -> float:
    """Return the value that most entries share, up to jitter."""
    ordered = np.sort(column)
    counts = np.searchsorted(ordered, ordered + JITTER) - np.arange(len(ordered))
    return float(ordered[counts.argmax()])


def in_void(domain: Domain, probes: Array) -> Array:
    """Tell the probes that are far from all nodes, unless those are too few to be a void."""
    if probes.shape[1] == 1 or any(domain.levels):
        return np.zeros(len(probes), bool)
    tree = KDTree(domain.unit_sites)
    spacing = np.median(tree.query(domain.unit_sites, [1 + NEIGHBOUR_RANK])[0])
    is_far = tree.query(domain.to_unit_box(probes))[0] > VOID_DISTANCE * spacing
    return is_far & (is_far.mean() > VOID_SHARE)


def lies_on_surface(domain: Domain) -> bool:
    """Tell whether a quadratic vanishes at all of some scattered nodes, as it does on a sphere."""
    (m, d), places = domain.sites.shape, 2 * domain.unit_sites - 1
    if d == 1 or any(domain.levels) or m < (d + 1) * (d + 2):
        return False
    padded, (rows, columns) = np.column_stack([np.ones(m), places]), np.triu_indices(d + 1)
    sizes = np.linalg.svd(padded[:, rows] * padded[:, columns], compute_uv=False)
    return bool(sizes[-1] < ON_SURFACE * sizes[0])
