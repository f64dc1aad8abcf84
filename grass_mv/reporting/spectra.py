"""The diagnostics and the warning of a spectrum: which values are uncertain, where, and why."""

from itertools import product

import numpy as np

from grass_mv.arrays import Array, evenly
from grass_mv.errors import in_short
from grass_mv.inputs.domain import Domain, as_region
from grass_mv.polynomials.stencils import midpoints
from grass_mv.reporting.causes import corners_in_words
from grass_mv.reporting.diagnostics import WARNING_LEVEL, SpectrumDiagnostics, list_of
from grass_mv.reporting.regions import MOST_REGIONS, corners_at, in_words
from grass_mv.spectra.fit import SpectrumFit, StretchFit
from grass_mv.spectra.flutter import Flutter, hidden_flutter
from grass_mv.spectra.joined import AnySpectrum, JoinedSpectrum, parts_of
from grass_mv.spectra.mismatch import mismatched
from grass_mv.spectra.spectrum import Spectrum

SPECTRUM_PROBES = 48
"""The estimate is taken at this many places. Each costs a query."""
WORTH_A_LOOK = 1e-4
"""Below this share of the range, an estimate leaves no room for a wrong value."""
UNSTEADY = 5 * WARNING_LEVEL
"""Refits lack a sample, so only moves above this share of the range overrule an estimate."""
STRAY = 10.0
"""A sample is named only if its validation error is this many times the median one."""
POWERS_IN_WORDS = {"plain": "values", "square": "squared values", "log": "logarithms of the values"}


def probes_of_spectrum(spectrum: AnySpectrum) -> Array:
    """Return the middles of intervals or, in a box, some corners and random places."""
    domain, d = spectrum.domain, len(spectrum.domain.varying)
    if d == 1:
        middles = midpoints(domain.sites[domain.edges, 0])
        widest = np.diff(domain.sites[domain.edges, 0]).argmax()
        chosen = np.union1d(evenly(len(middles), SPECTRUM_PROBES), widest)
        return domain.in_box(middles[chosen, None])
    corners = list(product((0, 1), repeat=d)) if 2**d < SPECTRUM_PROBES / 2 else np.zeros((0, d))
    inner = np.random.default_rng(0).random((SPECTRUM_PROBES - len(corners), d))
    return domain.in_box(domain.from_unit_box(np.concatenate([corners, inner])))


def _place_of(domain: Domain, flutter: Flutter) -> Array:
    """Return the query (d,) at a flutter, without the digits that only the search has made."""
    x = np.where(domain.periods[domain.varying] > 0, flutter.x % 1, flutter.x).round(6)
    return domain.in_box(domain.from_unit_box(x[None]))[0]


def _wrong_values(fit: StretchFit) -> str:
    searched = fit.operator.searched
    sources = fit.indices[fit.operator.sites[searched.used]]
    indices = {int(sources[x]): columns for x, columns in mismatched(searched.operator).items()}
    names = [
        f"values[{index}] (column{'s' * (len(columns) > 1)} {list_of(list(map(str, columns)), 6)})"
        for index, columns in sorted(indices.items())
    ]
    return (
        f"Some values do not belong to their columns: {list_of(names, 4)}. The other samples have "
        "other values for those modes. Check that values and modes were sorted together. If they "
        "were, the values change too fast there: add samples."
    ) * bool(names)


def _doubt_on_end(fit: StretchFit) -> str:
    if not (alternatives := fit.operator.end.alternatives):
        return ""
    if fit.operator.end.is_named:
        return (
            f"The samples look like {alternatives[0].in_words}, and not like what was named. "
            "Check which and sigma, or leave them out."
        )
    return (
        "The end of the spectrum that the samples hold cannot be told, and it decides which values "
        f"count={fit.spectrum.count} keeps. They were read as {fit.spectrum.solver.end.in_words}, "
        f"but could be {alternatives[0].in_words}. Pass which, or sigma."
    )


def _flutter_in_words(spectrum: Spectrum, found: list[Flutter]) -> str:
    if not found:
        return ""
    domain, value = spectrum.domain, found[0].value
    queries = [_place_of(domain, flutter) for flutter in found]
    regions = np.unique([corners_at(domain, query) for query in queries], axis=0)
    return (
        f"Two values meet and leave the real axis between the nodes, in {in_words(list(regions))}"
        f", as in flutter. At s = {in_short(queries[0])} they are about {value.real:.3g} +/- "
        f"{abs(value.imag):.2g}j. Only real parts are returned, since all samples are real. Add a "
        "sample there."
    )


def _outermost(spectrum: Spectrum, query: Array) -> Array:
    """Return the two modes that lie nearest to those which the samples lack. A window has both."""
    place = spectrum.domain.unit_places(query[None])[0]
    return np.argsort(spectrum.solver.end.keys(spectrum.values(query[None])[0], place))[-2:]


def _uncertain_modes(spectrum: Spectrum, probes: Array, errors: Array, cause: str) -> str:
    """Name the modes whose errors (probes, count) are large, with a cause if none is known yet."""
    uncertain = np.flatnonzero(~(errors.max(axis=0) <= WARNING_LEVEL * spectrum.range))
    if not len(uncertain):
        return cause
    worst = probes[errors.max(axis=1).argmax()]
    if len(uncertain) < spectrum.count and np.isin(_outermost(spectrum, worst), uncertain).any():
        cause = cause or (
            "The modes next to those that the samples hold are unknown. Keep one or two more in "
            "every sample, and ask for the present number with count=. Or add samples."
        )
    cause = cause or (
        "Add samples, or keep one or two more modes than you ask for with count=. Check also that "
        "each value belongs to its column, and that all modes are in one basis."
    )
    several, where = len(uncertain) > 1, in_short(worst)
    return (
        f"Mode{'s' * several} {list_of(list(map(str, uncertain)))} of {spectrum.count} (counted "
        f"from 0) {'are' if several else 'is'} uncertain. {cause} The error may reach "
        f"{errors.max():.1e} at s = {where}, beside a range of {spectrum.range:.1e}."
    )


def _strays(fit: StretchFit) -> str:
    """Name the samples that the screening doubts, and that have a large validation error."""
    if (choice := fit.choice) is None or not len(residuals := choice.validation.residuals):
        return ""
    visible = WARNING_LEVEL * fit.spectrum.range / choice.fit.samples.point_size
    large = choice.validation.tested[residuals > max(visible, STRAY * np.median(residuals))]
    large = np.setdiff1d(large, np.setdiff1d(fit.findings.corners, fit.findings.outliers))
    names = dict.fromkeys(f"values[{fit.indices[x]}]" for x in choice.outliers if x in large)
    return (
        f"{list_of(list(names), MOST_REGIONS)} disagree{'s' * (len(names) == 1)} with the samples "
        "around, as when a solver skips a mode or a term is missing there. Recompute or drop it. "
        "If it is right, it is at a kink or in a boundary layer: add samples there."
    ) * bool(names)


def _cause_in_values(fit: StretchFit) -> str:
    if fit.choice is None:
        return ""
    if fit.spectrum.plain and fit.choice.findings.is_noisy:
        return "The values look noisy, and the result follows their noise. Make them more accurate."
    return corners_in_words(fit.findings) or corners_in_words(fit.choice.findings)


def _unsteady(fit: StretchFit) -> str:
    """An operator's own estimate can overlook what its refits show, such as a corner."""
    if fit.choice is None or fit.spectrum.plain:
        return ""
    found, size = fit.choice.validation, fit.choice.fit.samples.point_size
    errors = np.nan_to_num(found.errors, posinf=np.inf) * size
    if errors.max() <= UNSTEADY * fit.spectrum.range:
        return ""
    return (
        f"Without one sample, the values move by {errors.max():.1e} at s = "
        f"{in_short(found.probes[errors.argmax()])}, which the estimate does not show. "
        f"{_cause_in_values(fit) or 'Add samples there.'}"
    )


def _flutter(spectrum: Spectrum) -> list[Flutter]:
    """An operator that has lost is no evidence of what happens between the nodes."""
    return [] if spectrum.plain else hidden_flutter(spectrum)


def _of_stretch(fit: StretchFit) -> list[str]:
    spectrum, probes = fit.spectrum, probes_of_spectrum(fit.spectrum)
    errors = spectrum.errors(probes)
    cause = _flutter_in_words(spectrum, _flutter(spectrum))
    if spectrum.plain or errors.max() > WORTH_A_LOOK * spectrum.range:
        cause = _wrong_values(fit) or cause
    cause = cause or _strays(fit)
    if not fit.modes_repeat:
        cause = (
            "The values repeat with the period, but the modes do not, as when their basis shifts "
            "over one period. So the modes are wrong near its ends. Leave out period."
        )
    if not cause and errors.max() > WARNING_LEVEL * spectrum.range:
        cause = _cause_in_values(fit)
    elif not cause:
        cause = _unsteady(fit)
    return [_doubt_on_end(fit), _uncertain_modes(spectrum, probes, errors, cause)]


def _jumps_of(spectrum: AnySpectrum) -> list[Array]:
    """Return the corners (2, d) of each interval in which the values jump."""
    if isinstance(spectrum, JoinedSpectrum):
        return [np.array([[gap.low], [gap.high]]) for gap in spectrum.jumps]
    pairs = spectrum.plain.quality.jumps if spectrum.plain else np.zeros((0, 2), int)
    groups = pairs if len(spectrum.domain.varying) == 1 or not len(pairs) else [pairs.ravel()]
    return [spectrum.domain.hull(sites) for sites in groups]


def spectrum_warning(fit: SpectrumFit) -> str:
    """Return the warning for a fit, or an empty string if it needs none."""
    texts = [text for stretch in fit.stretches for text in _of_stretch(stretch) if text]
    if isinstance(joined := fit.spectrum, JoinedSpectrum):
        found = np.setdiff1d(joined.cuts, joined.domain.breaks)
        corners = np.intersect1d(found, joined.domain.positions)  # A jump lies between nodes.
        texts += filter(None, [corners_in_words(fit.stretches[0].findings, corners)])
    if jumps := _jumps_of(fit.spectrum):
        texts.insert(
            0,
            f"The values jump in {in_words(jumps)}, as when they wrap around, and no result there "
            "can be trusted. If you know where, name that in breaks. If the change is only steep, "
            "add samples there.",
        )
    return " ".join(list(dict.fromkeys(texts))[:MOST_REGIONS])


def _method(spectrum: Spectrum) -> str:
    solver = spectrum.solver
    kind = "Hermitian" if solver.is_symmetric else "general"
    if spectrum.plain:
        values = "values matched by their modes" if spectrum.is_matched else "sorted values"
        return f"{values}, interpolated plainly; modes from a {kind} operator"
    return f"{kind} operator, learnt from the modes and {POWERS_IN_WORDS[solver.power.name]}"


def diagnose_spectrum(spectrum: AnySpectrum) -> SpectrumDiagnostics:
    """Collect the diagnostics of a spectrum."""
    parts, domain, jumps = parts_of(spectrum), spectrum.domain, _jumps_of(spectrum)
    flutters = [_place_of(part.domain, flutter) for part in parts for flutter in _flutter(part)]
    probes = np.vstack([probes_of_spectrum(spectrum), *flutters, *(x.mean(axis=0) for x in jumps)])
    errors = spectrum.errors(probes).max(axis=1)
    return SpectrumDiagnostics(
        which=parts[0].solver.end.which,
        sigma=parts[0].solver.end.sigma,
        method=" | ".join(dict.fromkeys(map(_method, parts))),
        error_estimate=float(errors.max()),
        worst_interval=as_region(corners_at(domain, probes[errors.argmax()])),
        jumps=tuple(map(as_region, jumps)),
    )
