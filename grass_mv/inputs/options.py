"""Check the options that select a method, before any sample is touched."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from grass_mv.arrays import Array
from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.protocol import Chart
from grass_mv.inputs.containers import for_each_axis, read_integer
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.scales import SCALE_NAMES
from grass_mv.polynomials import POLYNOMIALS, RADIAL_NAMES
from grass_mv.polynomials.grid import find_grid
from grass_mv.polynomials.protocol import Basis
from grass_mv.polynomials.recipes import HIGHEST_DEGREE

MOST_SCATTERED = 10_000
"""A dense kernel matrix has at most this many data, at which it takes 0.8 GB."""
MOST_PARAMETERS = 150
"""A fit of scattered nodes takes minutes with this many parameters, and refuses more."""
MODEL_NAMES = "rational", "equation"
"""These values of `polynomial` are no basis to combine with a chart, but methods of their own."""


@dataclass(frozen=True)
class Options:
    """What the user asked for. None leaves the choice to the library."""

    coordinates: str | Chart | None = None
    polynomial: str | Basis | None = None
    stencil: int | None = None
    """Each piece has this many samples. For one polynomial, that is the number of sites."""
    degree: int | None = None
    reference: int | None = None
    """The site of the sample that was named as the reference."""
    smooth: bool = False
    scales: tuple[str | None, ...] = ()
    """Each axis's scale is one of `SCALE_NAMES`, or None where the samples decide."""

    @property
    def names_weights(self) -> bool:
        """Whether the user has named a basis, or how many samples its pieces take."""
        return self.polynomial is not None or self.stencil is not None

    @property
    def names_a_polynomial(self) -> bool:
        """Whether the user has named weights other than a kernel's."""
        return self.names_weights and self.polynomial != "kernel"

    @property
    def names_a_method(self) -> bool:
        """Whether any choice of chart or weights was taken from the library."""
        return self.coordinates is not None or self.names_weights

    def for_sites(self, sites: Array) -> "Options":
        """Return the options that mean the same for only these sites."""
        stencil = self.stencil and min(self.stencil, len(sites))
        if (reference := self.reference) is not None:
            reference = int(np.abs(sites - reference).argmin())
        return replace(self, stencil=stencil, reference=reference)


def _read_name(name: object, argument: str, known: list[str]) -> str | None:
    if not isinstance(name, str) or name.lower() not in ["auto", *known]:
        choices = ", ".join(f'"{choice}"' for choice in ["auto", *known])
        raise ValueError(f'{argument}="{name}" is unknown. Choose from {choices}.')
    return None if name.lower() == "auto" else name.lower()


def read_coordinates(coordinates: object) -> str | Chart | None:
    """Return a chart's name in lower case, the user's own chart, or None for "auto"."""
    if isinstance(coordinates, str):
        return _read_name(coordinates, "coordinates", list(CHARTS))
    if isinstance(coordinates, type) or not isinstance(coordinates, Chart):
        raise TypeError(
            f"coordinates is {coordinates!r}, but must be a name, or an instance of a class with "
            "the methods to_coordinates and to_point."
        )
    return coordinates


def read_polynomial(polynomial: object) -> str | Basis | None:
    """Return a basis's name in lower case, the user's own basis, or None for "auto"."""
    if isinstance(polynomial, str):
        return _read_name(polynomial, "polynomial", [*POLYNOMIALS, *MODEL_NAMES])
    if not callable(polynomial):
        raise TypeError(
            f"polynomial is {polynomial!r}, but must be a name, or a callable that takes "
            "(nodes, degree, hermite)."
        )
    return polynomial


def read_stencil(stencil: object, m: int) -> int | None:
    """Return the samples in each piece, or None for "auto"."""
    if isinstance(stencil, str):
        return m if _read_name(stencil, "stencil", ["all"]) else None
    return read_integer(stencil, "stencil", 2, m, f"a piece takes from 2 to all {m} samples")


def read_scales(scale: object, box: Array, periods: Array, free: bool) -> tuple[str | None, ...]:
    """Return the name of each axis's scale, and None where the library is `free` to choose."""
    scales = []
    for axis, given in enumerate(for_each_axis(scale, box.shape[1], "scale")):
        name = _read_name(given, "scale", list(SCALE_NAMES))
        if name in ("log", "asinh") and periods[axis]:
            raise ValueError(f'scale="{name}" needs no period, but parameter {axis} has one.')
        if name == "log" and box[0, axis] <= 0:
            raise ValueError(
                f'scale="log" needs positive values, but parameter {axis} goes down to '
                f'{box[0, axis]:g}. Use scale="asinh", which takes any.'
            )
        scales.append(name or (None if free and not periods[axis] else "linear"))
    return tuple(scales)


def _read_reference(reference: object, domain: Domain) -> int:
    m = len(domain.nodes)
    given = read_integer(reference, "reference", -m, m - 1, f"there are {m} samples")
    return domain.site_of(given % m)


def _check_data(polynomial: str | Basis | None, hermite: bool) -> None:
    entry = POLYNOMIALS.get(polynomial) if isinstance(polynomial, str) else None
    if entry and hermite and not entry.hermite:
        raise ValueError(
            f'polynomial="{polynomial}" cannot use velocities. Choose "cv+a", or leave them out.'
        )
    if entry and not hermite and not entry.lagrange:
        raise ValueError(f'polynomial="{polynomial}" needs velocities. Pass them, or choose "v+a".')


def _check_model(domain: Domain, hermite: bool, options: Options) -> None:
    """Refuse what has no meaning for a method that chooses its own terms."""
    name, (m, d) = options.polynomial, domain.sites.shape
    if name == "rational" and d > 1:
        raise ValueError(
            f'polynomial="rational" needs one parameter, but there are {d}. Use "equation".'
        )
    if name == "equation" and (columns := len(domain.nodes) * (1 + d * hermite)) > MOST_SCATTERED:
        raise ValueError(
            f'polynomial="equation" takes at most {MOST_SCATTERED} points and velocities, but '
            f'there are {columns}. Use fewer, or leave it on "auto".'
        )
    if domain.breaks:
        raise ValueError(
            f'polynomial="{name}" is one function for all samples, so it takes no breaks. Leave '
            'polynomial on "auto", or fit each stretch by itself.'
        )
    is_named = {
        "degree": options.degree is not None,
        "reference": options.reference is not None,
        "stencil": options.stencil not in (None, m, len(domain.nodes)),
    }
    if named := [option for option, is_given in is_named.items() if is_given]:
        raise ValueError(
            f'polynomial="{name}" chooses its own terms from all samples, so it takes no '
            f'{named[0]}. Leave that out, or choose a polynomial basis such as "v+a".'
        )


def too_many_parameters(d: int) -> ValueError:
    """Return the error for more than `MOST_PARAMETERS`."""
    return ValueError(
        f"There are {d} parameters, above the limit of {MOST_PARAMETERS}. Keep those that matter "
        "most, or their leading principal components. If nodes is (d, m), transpose it."
    )


def check_parameters(domain: Domain) -> None:
    """Refuse too many parameters, unless the nodes are a simplex or take only a few values."""
    d = len(domain.varying)
    if d <= MOST_PARAMETERS or len(domain.nodes) == d + 1:
        return
    if np.isinf(prod(float(len(np.unique(column))) for column in domain.sites.T)):
        raise too_many_parameters(d)


def _check_size(domain: Domain, hermite: bool, options: Options) -> None:
    """Refuse at once what would run out of time or memory."""
    (m, d), size = domain.sites.shape, options.stencil
    radial = options.polynomial in RADIAL_NAMES
    if d == 1 and size is not None and not radial and not options.smooth:
        highest = size * (1 + hermite) - 1 if options.degree is None else options.degree
        if highest > HIGHEST_DEGREE:
            raise ValueError(
                f"One polynomial of degree {highest} is above the limit of {HIGHEST_DEGREE}. "
                'Leave stencil on "auto", or choose a lower degree.'
            )
    data = (size if d == 1 and size else m) * (1 + d * hermite)
    if data <= MOST_SCATTERED:
        return
    may_be_dense = options.polynomial is None and options.degree is None
    if radial or (
        may_be_dense and (options.smooth or (d > 1 and not find_grid(domain.unit_sites)))
    ):
        raise ValueError(
            f"These {m} samples give {data} data, above the limit of {MOST_SCATTERED} for a kernel "
            "fit. Use a subset of them, split the domain, sample on a grid, or name a degree "
            "for least squares."
        )


def read_options(
    domain: Domain,
    hermite: bool,
    coordinates: object = "auto",
    polynomial: object = "auto",
    stencil: object = "auto",
    degree: object = None,
    reference: object = None,
    scale: object = "auto",
    smooth: object = False,
) -> Options:
    """Check the constructor's options against each other and against the nodes."""
    m, d = domain.sites.shape
    if not hermite:  # With velocities, the limit on data comes first.
        check_parameters(domain)
    chart, basis = read_coordinates(coordinates), read_polynomial(polynomial)
    size, order, site = read_stencil(stencil, m), None, None
    _check_data(basis, hermite)
    if not isinstance(smooth, bool | np.bool_):
        raise TypeError(f"smooth must be True or False, not {smooth!r}. The noise is estimated.")
    if degree is not None:
        most = m * (1 + d * hermite) - 1
        order = read_integer(degree, "degree", 0, most, f"these data allow 0 to {most}")
        if basis == "kernel":
            raise ValueError('polynomial="kernel" has no degree. For noise, pass smooth=True.')
    if reference is not None:
        site = _read_reference(reference, domain)
    if degree is not None or reference is not None or smooth:
        if size not in (None, m):
            raise ValueError(
                f"degree, reference and smooth mean one polynomial, but stencil={size} asks for "
                "pieces. Leave one of them out."
            )
        size = size if degree is None and reference is None else m
    if smooth and basis == "rbf":
        raise ValueError('polynomial="rbf" always interpolates. With smooth=True, use "kernel".')
    free = basis == "kernel" or (basis is None and size is None)
    scales = read_scales(scale, domain.box, domain.periods, free)
    options = Options(chart, basis, size, order, site, bool(smooth), scales)
    if basis in MODEL_NAMES:
        _check_model(domain, hermite, options)
    else:
        _check_size(domain, hermite, options)
    return options
