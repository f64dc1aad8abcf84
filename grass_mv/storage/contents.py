"""The one stored form: a header and named arrays, which docs/file-format.md describes.

Files and pickles hold the same. Each is read as arrays → upgrade → validate → `from_state`.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from math import prod
from typing import Any

import numpy as np

from grass_mv.arrays import EPSILON, Array, Operator, Tall, is_lazy, is_number
from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.host_normal import HostNormalChart
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.embeddings.low_rank import Shapes
from grass_mv.embeddings.orthonormal import PreShapes
from grass_mv.embeddings.recognition import read_host
from grass_mv.geometry.manifolds import Euclidean, Host, UserManifold
from grass_mv.inputs.domain import Coverage, Domain
from grass_mv.inputs.forms import Form, host_form
from grass_mv.inputs.matrices import AsMatrix
from grass_mv.inputs.operators import InnerProduct
from grass_mv.inputs.samples import Space
from grass_mv.inputs.scales import SCALE_NAMES, Scale
from grass_mv.storage.checks import checksum, expect, expect_listed
from grass_mv.storage.legacy.upgrade import upgrade

FORMAT, VERSION = "grass_mv curve", 5
SAME_MATRIX = 1e-6
"""An inner product that is passed to `load` must reproduce the stored products to this share."""


def expect_manifold(condition: object, host: Host) -> None:
    """Refuse a file whose points are not those of the manifold that was passed."""
    if not condition:
        raise ValueError(
            f"its points lie on another {host.name}, such as one of another rank or subspace. Pass "
            "the one that it was fitted on"
        )


def _is_valid_form(form: Form) -> bool:
    return (
        is_number(form.k, int, 1)
        and is_number(form.n, int, 1)
        and is_number(form.p, int, 1, form.n)
        and is_number(form.occupation, float, EPSILON)
        and type(form.projectors) is bool
        and not (form.projectors and form.k > 1)
    )


State = tuple[dict[str, Any], dict[str, Tall]]
"""The fields that an object adds to the header, and its arrays, where None stands for none."""


@dataclass
class Contents:
    """The header and arrays in the current format, with the objects that no file holds."""

    header: dict[str, Any]
    members: Mapping[str, Tall]
    manifold: UserManifold = None
    inner_product: Operator = None
    backends: list[Any] = field(default_factory=list)
    """The user's own charts and bases, which the header refers to by their index."""

    @classmethod
    def of(cls, domain: Domain, extrapolate: bool, state: State, *objects: Any) -> "Contents":
        """Return an object's state with its domain, under a header that lists all arrays."""
        own, arrays = state
        members = {
            "format_version": np.array(VERSION),
            "nodes": domain.nodes,
            "positions": domain.positions,
            "sources": domain.sources,
            "periods": domain.periods,
            "logarithmic": domain.logarithmic,
            "knees": np.array([scale.knee for scale in domain.scales]),
            **({"breaks": np.array(domain.breaks)} if domain.breaks else {}),
            **(domain.coverage._asdict() if domain.coverage else {}),
            **{name: array for name, array in arrays.items() if array is not None},
        }
        header = {
            "format": FORMAT,
            "extrapolate": extrapolate,
            "node_rounding": domain.rounding,
            "names": domain.names,
            "named_scales": domain.named_scales,
            "members": sorted([*members, "header"]),
            **own,
        }
        members["header"] = np.array(json.dumps({**header, "checksum": checksum(header)}))
        return cls(header, members, *objects)

    @classmethod
    def read(cls, members: Mapping[str, Tall], objects: Sequence[Any] = ()) -> "Contents":
        """Check the members of a file or a pickle of any version, and upgrade them."""
        if "format_version" not in members or "header" not in members:
            raise ValueError("it is not a curve that grass_mv saved")
        if (version := members["format_version"].item()) not in range(1, VERSION + 1):
            raise ValueError(
                f"it has format version {version}, but this release reads versions up to "
                f"{VERSION}. If that is newer, upgrade grass_mv"
            )
        header = json.loads(members["header"].item())
        expect(header["format"] == FORMAT, "format names")
        expect(all(type(header[x]) is bool for x in ("hermite", "extrapolate")), "flags")
        coarsest = float(np.finfo(np.float16).eps)
        expect(is_number(header["node_rounding"], float, EPSILON, coarsest), "nodes")
        if version < VERSION:
            header, members = upgrade(version, header, dict(members))
        else:
            expect_listed(header, members)
        return cls(header, members, *objects)

    @property
    def state(self) -> dict[str, Any]:
        """What a pickle holds: plain arrays, and the user's own objects."""
        return {
            "members": dict(self.members),
            "objects": (self.manifold, self.inner_product, self.backends),
        }

    def array(self, name: str, kinds: str, *shape: int | None) -> Tall:
        """Return a member with a dtype of one of these kinds, and this shape. None is any size."""
        found = self.members[name]
        expect(found.ndim == len(shape) and found.dtype.kind in kinds, name)
        expect(all(x in (None, size) for x, size in zip(shape, found.shape, strict=True)), name)
        return found

    def numbers(self, name: str, *shape: int | None, kinds: str = "fc") -> Tall:
        """Return a member that must be finite, in double precision."""
        found = self.array(name, kinds, *shape)
        expect(found.dtype in (float, complex), name)
        expect(is_lazy(found) or np.isfinite(found).all(), name)
        return found

    def indices(self, name: str, count: int, *shape: int | None) -> Array:
        """Return a member whose entries index `count` things."""
        found = self.array(name, "i", *shape)
        expect(((found >= 0) & (found < count)).all(), name)
        return found

    def layout(self, n: int, k: int) -> AsMatrix:
        """Return the way in which the arrays are the n×k matrices that are stored."""
        columns, is_transposed, *shape = self.array("layout", "i", None).tolist()
        as_matrix = AsMatrix(tuple(shape), columns, bool(is_transposed))
        has_shape = min(columns, *shape, 1) > 0 and prod(shape) == n * k == as_matrix.rows * columns
        expect(has_shape and k in (1, columns), "layout")
        return as_matrix

    def backend(self, name: str | int) -> Any:
        """Return a built-in name as it is, and the user's own object for an index."""
        return name if isinstance(name, str) else self.backends[name]

    def optional(self, name: str, *shape: int | None, kinds: str = "fc") -> Tall | None:
        """Return `numbers`, or None if there is no such member."""
        return self.numbers(name, *shape, kinds=kinds) if name in self.members else None

    def domain(self) -> Domain:
        """Return the nodes, their periods and their scales."""
        nodes = self.numbers("nodes", None, None, kinds="f")
        d, names, named = nodes.shape[1], self.header["names"], self.header["named_scales"]
        positions = self.numbers("positions", None, d, kinds="f")
        sources = self.indices("sources", len(nodes), len(positions))
        periods, knees = (self.numbers(name, d, kinds="f") for name in ("periods", "knees"))
        logarithmic = self.array("logarithmic", "b", d)
        in_order = np.array_equal(positions[np.lexsort(positions.T[::-1])], positions)
        expect(in_order and (periods >= 0).all() and (positions[:, logarithmic] > 0).all(), "nodes")
        expect((knees >= 0).all() and not knees[logarithmic].any(), "nodes")
        expect(names is None or [type(name) for name in names] == [str] * d, "names")
        expect(named is None or (len(named) == d and set(named) <= {None, *SCALE_NAMES}), "scales")
        breaks = self.optional("breaks", None, kinds="f")
        expect(breaks is None or (d == 1 and (np.diff(breaks) > 0).all()), "breaks")
        coverage = None
        if (failed := self.optional("failed", None, d, kinds="f")) is not None:
            coverage = Coverage(self.numbers("interval", 2, d, kinds="f"), failed)

        scales = tuple(
            Scale("log" if is_log else "asinh" if knee else "linear", knee)
            for is_log, knee in zip(logarithmic, knees.tolist(), strict=True)
        )
        domain = Domain(
            *(nodes, positions, sources, periods, scales, self.header["node_rounding"]),
            names=names and tuple(names),
            coverage=coverage,
            named_scales=named and tuple(named),
            breaks=() if breaks is None else tuple(breaks.tolist()),
        )
        plain = (periods == 0) & np.isin(np.arange(d), domain.varying)
        expect(len(domain.varying), "nodes")
        expect(np.array_equal(nodes[sources][:, plain], positions[:, plain]), "nodes")
        return domain

    def _with_saved_arrays(self, host: Host) -> Host:
        """Kendall's shapes in a wrapped metric were once saved as the landmarks themselves."""
        if not (isinstance(host, EmbeddedHost) and isinstance(host.embedding, Shapes)):
            return host
        shape = host.embedding.shape
        has_landmarks = tuple(self.members.get("layout", ())[2:]) == shape
        return EmbeddedHost(host.plain, PreShapes(shape)) if has_landmarks else host

    def space(self) -> Space:
        """Return the space of the points, checked against the manifold that the caller passed."""
        if self.header["form"] is None:
            needs_none = self.manifold is None and self.header["manifold"] == Euclidean.name
            manifold = Euclidean.name if needs_none else self.manifold
            host = None if manifold is None else read_host(manifold)
            if host is None or host.name != self.header["manifold"]:
                raise ValueError(
                    f"its points lie on {self.header['manifold']}. Pass that as manifold="
                )
            # A manifold that had no embedding when it was saved had its name as its fingerprint.
            if (saved := self.header["fingerprint"]) not in (host.fingerprint, host.name):
                raise ValueError(f"its points lie on {saved}, not on {host.fingerprint}")
            if isinstance(host, EmbeddedHost):
                expect_manifold(self.header["details"] in (None, host.embedding.details), host)
            return Space(None, None, self._with_saved_arrays(host))
        form = Form(**self.header["form"])
        expect(_is_valid_form(form) and not self.header["manifold"], "form's fields")
        if self.manifold is not None and host_form(self.manifold) != form:
            raise ValueError(f"its points, of shape {form.shape}, are not those of this manifold")
        metric = InnerProduct.read(self.inner_product, form.n)
        if self.header["changing"] and not metric.function:
            raise ValueError(
                "its inner product is a callable, which no file holds. Pass it as inner_product="
            )
        if metric.function and not self.header["changing"]:
            raise ValueError("its inner product does not change with s. Leave out inner_product=")
        return Space(form, metric)


def space_fields(space: Space) -> dict[str, Any]:
    """Return the fields of the header that `Contents.space` reads."""
    host, metric = space.host, space.inner_product
    return {
        "form": space.form and asdict(space.form),
        "manifold": host and host.name,
        "fingerprint": host and host.fingerprint,
        "details": host.embedding.details if isinstance(host, EmbeddedHost) else None,
        "changing": bool(metric and metric.function),
    }


def numbered(items: Sequence[Any]) -> tuple[list[Any], list[int]]:
    """Return the distinct objects, and each item's place among them. They need not be hashable."""
    distinct = {id(item): item for item in items}
    places = {key: place for place, key in enumerate(distinct)}
    return list(distinct.values()), [places[id(item)] for item in items]


def backend_name(backend: Any, own: list[Any]) -> str | int:
    """Return a built-in chart's or basis's name, or else its place in `own`, which it may join."""
    if isinstance(backend, str):
        return backend
    if isinstance(backend, HostNormalChart) or any(backend is x for x in CHARTS.values()):
        return backend.name
    own[:], places = numbered([*own, backend])
    return places[-1]


def check_stack(stack: Tall, space: Space, centre: Array) -> None:
    """Check bases (sides, m, c, n, p) against their form and the inner product at `centre`."""
    form, metric = space.form, space.inner_product
    assert form and metric
    expect(len(stack) in (1, 2) and stack.shape[-2:] == (form.k * form.n, form.k * form.p), "data")
    if is_lazy(stack):
        return
    basis = stack[0, 0, 0]
    if form.k > 1:
        off_blocks = basis - form.basis(form.points(basis), "")
        expect(np.abs(off_blocks).max() <= SAME_MATRIX * np.abs(basis).max(), "factors")
    matrix, image = metric.at(centre), stack[-1, 0, 0]
    residual = 0 if matrix is None else np.linalg.norm(matrix @ basis - image)
    if residual > SAME_MATRIX * np.linalg.norm(image):
        raise ValueError("inner_product is not the one that it was fitted with")
