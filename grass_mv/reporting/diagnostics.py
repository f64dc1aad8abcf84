"""The figures that a curve or a spectrum gives about itself."""

from collections import Counter
from dataclasses import dataclass, fields

import numpy as np

from grass_mv.arrays import Array, sized_batches
from grass_mv.coordinates.protocol import label
from grass_mv.curves.curve import Curve
from grass_mv.curves.interpolant import Interpolant, Quality
from grass_mv.inputs.domain import Region, as_region
from grass_mv.polynomials.scaled import Scaled
from grass_mv.polynomials.stencils import midpoints

WARNING_LEVEL = 1e-2
"""An estimate above this gets a warning. On another manifold it is relative to the points' size."""
LINE_SEARCH = 33
"""The peak of the Lebesgue function is looked for at this many places in an interval."""
BOX_SEARCH = 2000
"""In a box, the peak of the Lebesgue function is looked for at this many places."""


@dataclass(frozen=True)
class Piece:
    """What was chosen for one part of the domain.

    Attributes
    ----------
    interval : tuple
        Its ends (a, b); with several parameters, one such pair for each.
    coordinates, polynomial : str
        The chart and the basis.
    stencil : int
        The number of samples that a query in it uses.
    degree : int
        The total degree; on a grid, the highest on one axis; for "rbf", that of the tail; 0 for
        "kernel" and "equation", which have none; for "rational", that of its denominator.
    reference : int
        The sample, in the order given, that centres the chart.
    error_estimate : float
        The largest error expected in it.
    """

    interval: Region
    coordinates: str
    polynomial: str
    stencil: int
    degree: int
    reference: int
    error_estimate: float


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics:
    """How far a curve can be trusted, and why.

    Attributes
    ----------
    error_estimate : float
        The largest error expected between the nodes, in the measure of `subspace_error` (on
        another manifold, of its distance). It is nan with too few samples to tell.
    worst_interval : tuple
        Where that is: (a, b), or one such pair for each of several parameters.
    geometric_condition : (m,) ndarray
        ‖U₁⁻¹‖_F at each sorted node, at least √p; the worst over the pieces that use the sample.
    basis_condition : float
        The condition number of the basis at the nodes; the worst over the pieces.
    lebesgue_constant : float
        max Σⱼ |wⱼ(s)| over the weights of the points: how much their noise can grow.
    max_angle : float
        The largest principal angle between a sample and the reference of a chart that holds it.
    pieces : tuple of Piece
        What was chosen, and where.
    jumps : tuple
        The intervals (a, b), or boxes, across which the samples are discontinuous.
    scale : tuple of str
        "linear", "log" or "asinh" for each parameter.
    noise : float
        With ``smooth=True``, the estimated error of a sample. Otherwise nan.
    lengths : tuple of float
        For each parameter, the length of the kernel as a share of its range, or nan without one.
        A parameter with a long one matters little.
    """

    error_estimate: float
    worst_interval: Region
    geometric_condition: Array
    basis_condition: float
    lebesgue_constant: float
    max_angle: float
    pieces: tuple[Piece, ...]
    jumps: tuple[Region, ...]
    scale: tuple[str, ...] = ()
    noise: float = np.nan
    lengths: tuple[float, ...] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Diagnostics) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> str:
        # Exact for floats, and unlike ==, it lets nan equal nan.
        values = (getattr(self, field.name) for field in fields(self))
        return repr([x.tolist() if isinstance(x, np.ndarray) else x for x in values])

    def __repr__(self) -> str:
        conditions = f"{self.geometric_condition.min():.3g} to {self.geometric_condition.max():.3g}"
        basis_note, angle_note = "good near 1", "good well below pi/2"
        if any(piece.polynomial in ("kernel", "rbf") for piece in self.pieces):
            basis_note = "large is normal for a kernel"
        if all(piece.coordinates == "smoothest" for piece in self.pieces):
            angle_note = "any is fine for the smoothest basis"
        lebesgue_note = "good below 10; noise can grow by this factor"
        rows = [
            ("error_estimate", f"{self.error_estimate:.1e}", f"good below {WARNING_LEVEL:g}"),
            ("worst_interval", describe(self.worst_interval), ""),
            ("geometric_condition", conditions, "good near sqrt(p), poor above 100"),
            ("basis_condition", f"{self.basis_condition:.3g}", basis_note),
            ("lebesgue_constant", f"{self.lebesgue_constant:.3g}", lebesgue_note),
            ("max_angle", f"{self.max_angle:.3g}", angle_note),
            ("pieces", summarize(self.pieces), ""),
            ("jumps", list_of([describe(x) for x in self.jumps]) or "none", ""),
            ("scale", ", ".join(self.scale), ""),
        ]
        if np.isfinite(self.lengths).any():
            lengths = ", ".join(f"{length:.2g}" for length in self.lengths)
            rows.append(("lengths", lengths, "of the kernel, as shares of each range"))
        if np.isfinite(self.noise):
            rows.append(("noise", f"{self.noise:.1e}", "estimated, in each sample"))
        return _as_table(rows)


@dataclass(frozen=True, repr=False)
class SpectrumDiagnostics:
    """Which part of a spectrum was fitted, how, and how far it can be trusted.

    Attributes
    ----------
    which : str or None
        SciPy's name for the end that the values are taken from, as named or as inferred. It is None
        for a window, and for the values nearest to `sigma`.
    sigma : number or None
        As it was given.
    method : str
        What was fitted, in words.
    error_estimate : float
        The largest error expected of any value between the nodes, in the values' own units.
    worst_interval : tuple
        Where that is: (a, b), or one such pair for each of several parameters.
    jumps : tuple
        The intervals across which the values are fitted as discontinuous.
    """

    which: str | None
    sigma: complex | None
    method: str
    error_estimate: float
    worst_interval: Region
    jumps: tuple[Region, ...] = ()

    def __repr__(self) -> str:
        window = "a window within the spectrum" if self.sigma is None else "nearest to sigma"
        return _as_table(
            [
                ("which", str(self.which), "" if self.which else window),
                ("sigma", str(self.sigma), ""),
                ("method", self.method, ""),
                ("error_estimate", f"{self.error_estimate:.1e}", "in the units of the values"),
                ("worst_interval", describe(self.worst_interval), ""),
                ("jumps", list_of([describe(x) for x in self.jumps]) or "none", ""),
            ]
        )


def _as_table(rows: list[tuple[str, str, str]]) -> str:
    """Write each field's name, its value and a note on a line."""
    lines = (f"{name:<20} {text:<16} {note and f'({note})'}" for name, text, note in rows)
    return "\n".join(line.rstrip() for line in lines)


def summarize(pieces: tuple[Piece, ...]) -> str:
    """Describe pieces in one line."""
    counts = Counter(piece.coordinates for piece in pieces)
    charts = ", ".join(f"{count} {chart}" for chart, count in counts.items())
    text = f"{charts}; {', '.join(dict.fromkeys(x.polynomial for x in pieces))}"
    if degrees := [x.degree for x in pieces if x.polynomial not in ("kernel", "equation")]:
        text += f", degree {min(degrees)}" + f" to {max(degrees)}" * (max(degrees) > min(degrees))
    return text


def describe(region: Region, fewest_digits: int = 6) -> str:
    """Write an interval or a box, with enough digits to tell its ends apart."""
    sides = []
    for low, high in np.reshape(region, (-1, 2)):
        enough = (k for k in range(fewest_digits, 17) if f"{low:.{k - 2}g}" != f"{high:.{k - 2}g}")
        digits = next(enough, fewest_digits if low == high else 17)
        sides.append(f"[{low:.{digits}g}, {high:.{digits}g}]")
    return " x ".join(sides)


def list_of(items: list[str], most: int = 12) -> str:
    """Join the first items of a list, and count the others."""
    return ", ".join(items[:most]) + f" and {len(items) - most} more" * (len(items) > most)


def _heights(weights: Scaled, queries: Array) -> Array:
    c = weights.jet_size
    parts = sized_batches(len(queries), weights.query_bytes)
    return np.concatenate([np.abs(weights.values(queries[x])[:, ::c]).sum(axis=1) for x in parts])


def _lebesgue(curve: Curve, index: int) -> float:
    """Search for the peak in the interval whose middle is highest, or at many points of a box."""
    weights, piece, d = curve.weights(index), curve.pieces[index], len(curve.domain.varying)
    if d == 1:
        nodes = curve.domain.sites[piece.first : piece.last + 1]
        peak = int(_heights(weights, midpoints(nodes[:, 0])[:, None]).argmax())
        queries = np.linspace(nodes[peak], nodes[peak + 1], LINE_SEARCH)
        return float(_heights(weights, queries).max())
    shares = np.sin(np.pi / 2 * np.random.default_rng(0).random((BOX_SEARCH, d))) ** 2
    low, high = curve.domain.site_box
    if curve.cells is not None:
        low, high = np.clip(curve.cells[index], low, high)
    return float(_heights(weights, low + shares * (high - low)).max())


@np.errstate(all="ignore")
def _figures(curve: Curve) -> tuple[float, float]:
    """Return the largest basis condition and Lebesgue constant of the pieces."""
    figures = [(curve.weights(i).condition, _lebesgue(curve, i)) for i in range(len(curve.pieces))]
    condition, lebesgue = np.max(figures, axis=0).tolist()
    return condition, lebesgue


def _pieces(curve: Curve, quality: Quality) -> list[Piece]:
    domain, errors, pieces = curve.domain, quality.errors(curve), []
    owners = curve.owners(quality.estimate.probes)
    for index, piece in enumerate(curve.pieces):
        corners, own = domain.box, errors
        if curve.cells is not None:
            corners = domain.in_box(np.clip(curve.cells[index], *domain.site_box))
            own = np.minimum(quality.estimate.errors[owners == index], quality.ceiling)
        elif len(curve.pieces) > 1:
            corners = domain.hull([piece.first, piece.last])
            own = errors[owners == index]
        names = label(piece.frame.chart), label(piece.recipe.basis)
        size = piece.recipe.size(len(piece.samples), curve.hermite)
        reference = domain.sources[piece.frame.reference]
        pieces.append(
            Piece(as_region(corners), *names, *size, int(reference), float(own.max(initial=0)))
        )
    return pieces


def diagnose(fit: Interpolant) -> Diagnostics:
    """Collect the diagnostics of a curve."""
    (curve, _, quality), domain = fit, fit.curve.domain
    if isinstance(curve, Curve):
        pieces, figures = _pieces(curve, quality), quality.figures or _figures(curve)
    else:
        names, figures = (curve.patches[0].frame.label, str(curve.kind)), (np.nan, np.nan)
        size, centre = (len(domain.nodes), curve.degree), int(domain.sources[domain.centre])
        pieces = [Piece(as_region(domain.box), *names, *size, centre, fit.largest_error)]
    lengths = np.full(domain.nodes.shape[1], np.nan)
    lengths[domain.varying] = curve.lengths
    condition = quality.condition.copy()
    condition.flags.writeable = False
    return Diagnostics(
        fit.largest_error,
        as_region(quality.worst),
        condition,
        *figures,
        quality.max_angle,
        tuple(pieces),
        tuple(as_region(domain.hull(pair)) for pair in quality.jumps),
        domain.scale_names,
        quality.noise,
        tuple(lengths.tolist()),
    )
