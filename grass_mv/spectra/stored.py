"""Write and read a spectrum. docs/file-format.md names its arrays."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from grass_mv.arrays import Array, Operator, Tall, is_number
from grass_mv.curves.estimate import Gap
from grass_mv.curves.interpolant import Interpolant
from grass_mv.eigenpairs import SORT_KEYS, Order
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.eigenpairs import WHICH
from grass_mv.inputs.operators import InnerProduct
from grass_mv.methods.equation.core import gaussian_prior
from grass_mv.polynomials.kernels import RadialKernel
from grass_mv.spectra.ends import End, Window, middles_of
from grass_mv.spectra.joined import AnySpectrum, JoinedSpectrum
from grass_mv.spectra.operators import Operators
from grass_mv.spectra.readings import POWER_NAMES, Power
from grass_mv.spectra.solver import Solver
from grass_mv.spectra.span import Span
from grass_mv.spectra.spectrum import Spectrum
from grass_mv.storage.checks import expect
from grass_mv.storage.contents import SAME_MATRIX, Contents

FLAGS = "has_window", "is_symmetric", "has_orthonormal_modes"
"""The header holds these booleans."""


def _order_fields(order: Order) -> list[Any]:
    return [order.key, bool(order.descends), bool(order.is_paired)]


def _nested(prefix: str, contents: Contents) -> dict[str, Tall]:
    return {f"{prefix}.{name}": array for name, array in contents.members.items()}


def _unnested(prefix: str, contents: Contents, inner_product: Operator = None) -> Contents:
    names = [name for name in contents.members if name.startswith(f"{prefix}.")]
    members = {name[len(prefix) + 1 :]: contents.members[name] for name in names}
    return Contents.read(members, (None, inner_product))


def write_spectrum(spectrum: AnySpectrum, extrapolate: bool) -> Contents:
    """Return a spectrum as named arrays, and an inner product that arrays cannot hold."""
    if isinstance(spectrum, Spectrum):
        return _write_stretch(spectrum, extrapolate)
    parts = [_write_stretch(part, extrapolate) for part in spectrum.parts]
    members = {"cuts": spectrum.cuts, "gaps": np.array(spectrum.jumps, float).reshape(-1, 4)}
    for index, part in enumerate(parts):
        members |= _nested(str(index), part)
    state = {"model": "spectrum", "hermite": False}, members
    return Contents.of(spectrum.domain, extrapolate, state, None, parts[0].inner_product)


def _write_stretch(spectrum: Spectrum, extrapolate: bool) -> Contents:
    solver, metric = spectrum.solver, spectrum.span.metric
    operator, power, end = solver.operator, solver.power, solver.end
    flags = end.window is not None, solver.is_symmetric, spectrum.has_orthonormal_modes
    header = {
        "model": "spectrum",
        "hermite": False,
        "changing": metric is not None,
        "count": spectrum.count,
        "power": power.name,
        "order": _order_fields(spectrum.order),
        "end": _order_fields(end.order),
        "which": end.which,
        "sigma": None if end.sigma is None else [end.sigma.real, end.sigma.imag],
        "skips_unsampled": solver.skips_unsampled,
        "has_plain_operator": spectrum.span.has_plain_operator,
        "is_matched": spectrum.is_matched,
        **dict(zip(FLAGS, map(bool, flags), strict=True)),
    }
    points = power.unit, power.centre, solver.parking, spectrum.order.origin, end.order.origin
    members = {
        "data": spectrum.span.basis,
        "directions": spectrum.directions,
        "unit_nodes": spectrum.nodes,
        "values": np.concatenate(spectrum.samples),
        "counts": np.array([len(values) for values in spectrum.samples]),
        "used_nodes": operator.nodes,
        "owners": operator.owners,
        "columns": operator.columns,
        "images": operator.images,
        "lengths": operator.kernel.lengths,
        "settings": np.array([operator.nugget, solver.amplitude, spectrum.factor, power.divisor]),
        "points": np.array(points, complex),
    }
    if spectrum.plain:
        members |= _nested("plain", spectrum.plain.state(True))
    function = metric and metric.function
    return Contents.of(spectrum.domain, extrapolate, (header, members), None, function)


def _read_order(fields: list[Any], origin: complex) -> Order:
    key, descends, is_paired = fields
    expect(key in SORT_KEYS and type(descends) is type(is_paired) is bool, "orders")
    return Order(key, descends, is_paired, origin)


def _read_end(header: dict[str, Any], order: Order, window: Window | None) -> End:
    which, parts = header["which"], header["sigma"]
    expect(which in (None, *WHICH), "orders")
    sigma = parts and (complex(*parts) if parts[1] else float(parts[0]))
    return End(order, which, sigma, window)


def _read_operator(contents: Contents, kernel: RadialKernel, rank: int, nugget: float) -> Operators:
    nodes = contents.numbers("used_nodes", None, len(kernel.lengths), kinds="f")
    owners = contents.indices("owners", len(nodes), None)
    columns = contents.numbers("columns", len(owners), rank)
    images = contents.numbers("images", len(owners), rank, kinds=columns.dtype.kind)
    return Operators(kernel, nodes, owners, columns, images, nugget)


def _read_span(contents: Contents, centre: Array) -> Span:
    basis, is_changing = contents.numbers("data", None, None), contents.header["changing"]
    metric = InnerProduct.read(contents.inner_product, len(basis))
    if is_changing != bool(metric.function):
        raise ValueError(
            "its inner product is a callable, which no file holds. Pass it as inner_product="
            if is_changing
            else "its inner product does not change with s. Leave out inner_product="
        )
    if (matrix := metric.at(centre)) is not None:
        first = np.asarray(basis[:, 0])
        if abs(np.vdot(first, matrix @ first) - 1) > SAME_MATRIX:
            raise ValueError("inner_product is not the one that it was fitted with")
    return Span(basis, metric if is_changing else None, bool(contents.header["has_plain_operator"]))


def read_spectrum(contents: Contents) -> AnySpectrum:
    """Undo `write_spectrum`."""
    header = contents.header
    if header.get("model") != "spectrum":
        raise ValueError("it holds a curve. Open it with ManifoldInterpolator.load")
    domain = contents.domain()
    if "cuts" not in contents.members:
        return _read_stretch(contents, domain)
    cuts, gaps = contents.numbers("cuts", None, kinds="f"), contents.numbers("gaps", None, 4)
    nested = (_unnested(str(x), contents, contents.inner_product) for x in range(len(cuts) + 1))
    parts = [cast(Spectrum, read_spectrum(part)) for part in nested]
    expect((np.diff(cuts) > 0).all() and len({part.count for part in parts}) == 1, "cuts")
    return JoinedSpectrum(domain, parts, cuts, tuple(Gap(0, *row[1:]) for row in gaps.tolist()))


def _read_stretch(contents: Contents, domain: Domain) -> Spectrum:
    header, counts = contents.header, contents.array("counts", "i", None)
    values, d = contents.numbers("values", counts.sum()), len(domain.varying)
    expect(counts.min() > 0 and is_number(header["count"], int, 1, counts.max()), "counts")
    samples = np.split(values, np.cumsum(counts)[:-1])
    nodes = contents.numbers("unit_nodes", len(counts), d, kinds="f")
    span = _read_span(contents, domain.nodes[len(domain.nodes) // 2])
    directions = contents.numbers("directions", span.basis.shape[1], None)

    numbers, lengths = contents.numbers("settings", 4), contents.numbers("lengths", d, kinds="f")
    expect(numbers.min() >= 0 and lengths.min() > 0 and header["power"] in POWER_NAMES, "settings")
    nugget, amplitude, factor, divisor = numbers.tolist()
    points = [x if x.imag else x.real for x in contents.numbers("points", 5).tolist()]
    unit, centre, parking, order_origin, end_origin = points
    has_window, is_symmetric, is_orthonormal = (bool(header[flag]) for flag in FLAGS)
    kernel = gaussian_prior(domain, lengths)
    window = Window(nodes, kernel.periods, middles_of(samples)) if has_window else None
    solver = Solver(
        _read_operator(contents, kernel, directions.shape[1], nugget),
        amplitude,
        Power(header["power"], unit, centre, divisor),
        _read_end(header, _read_order(header["end"], end_origin), window),
        parking,
        is_symmetric,
        np.isrealobj(values),
        bool(header["skips_unsampled"]),
    )
    order, count = _read_order(header["order"], order_origin), header["count"]
    spectrum = Spectrum(
        domain, solver, factor, span, directions, nodes, samples, count, order, is_orthonormal
    )
    if "plain.header" not in contents.members:
        return spectrum
    plain = Interpolant.from_state(_unnested("plain", contents))
    expect(plain.curve.shape[0] >= count, "counts")
    return replace(spectrum, plain=plain, is_matched=bool(header["is_matched"]))
