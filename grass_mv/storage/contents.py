"""Check what a file of any version says against its arrays, before building anything."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import comb, prod
from typing import Any

import numpy as np

from grass_mv.arrays import EPSILON, Array, Operator, Tall, is_lazy
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.embeddings.low_rank import Shapes
from grass_mv.embeddings.orthonormal import PreShapes
from grass_mv.embeddings.recognition import read_host
from grass_mv.geometry.manifolds import Euclidean, Host, UserManifold
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.forms import Form, host_form
from grass_mv.inputs.matrices import AsMatrix
from grass_mv.inputs.operators import InnerProduct
from grass_mv.inputs.options import HIGHEST_DEGREE
from grass_mv.inputs.samples import Space
from grass_mv.polynomials import POLYNOMIALS
from grass_mv.polynomials.grid import find_grid
from grass_mv.polynomials.least_norm import generous_degree
from grass_mv.polynomials.profiles import KERNELS, LOWEST_DEGREES
from grass_mv.polynomials.recipes import Kernel, LeastNorm, Polynomial, Product, Recipe, Spline
from grass_mv.storage.legacy.members import OLD_MEMBERS

FORMAT = "grass_mv curve"
SAME_MATRIX = 1e-6
"""An inner product that is passed to `load` must reproduce the stored products to this share."""


def expect(condition: object, part: str) -> None:
    """Refuse a file unless `condition` holds."""
    if not condition:
        raise ValueError(f"it is damaged: its {part} do not fit the rest")


def expect_manifold(condition: object, host: Host) -> None:
    """Refuse a file whose points are not those of the manifold that was passed."""
    if not condition:
        raise ValueError(
            f"its points lie on another {host.name}, such as one of another rank or subspace. Pass "
            "the one that it was fitted on"
        )


def is_number(value: object, kind: type, lowest: float, highest: float = np.inf) -> bool:
    """Tell whether a field of the header is a finite number of this kind within these bounds."""
    return type(value) in (kind, int) and lowest <= value <= highest and value < np.inf  # type: ignore[operator]


def _is_valid_form(form: Form) -> bool:
    return (
        is_number(form.k, int, 1)
        and is_number(form.n, int, 1)
        and is_number(form.p, int, 1, form.n)
        and is_number(form.occupation, float, EPSILON)
        and type(form.projectors) is bool
        and not (form.projectors and form.k > 1)
    )


@dataclass
class Contents:
    """The members of a file or a pickle, and what only the caller or a pickle can supply."""

    members: Mapping[str, Tall]
    manifold: UserManifold = None
    inner_product: Operator = None
    backends: list[Any] = field(default_factory=list)
    """The user's own charts and bases, which the header refers to by their index."""

    def __post_init__(self) -> None:
        self.header = json.loads(self.members["header"].item())
        expect(self.header["format"] == FORMAT, "format names")
        expect(all(type(self.header[x]) is bool for x in ("hermite", "extrapolate")), "flags")
        # A damaged name must not hide an optional array.
        if (version := self.members["format_version"].item()) in OLD_MEMBERS:
            names = {re.sub(r"_\d+$", "", name) for name in self.members}
            expect(names <= OLD_MEMBERS[version] and "members" not in self.header, "members")
        else:
            expect(sorted(self.members) == self.header["members"], "members")
        coarsest = float(np.finfo(np.float16).eps)
        expect(is_number(self.header["node_rounding"], float, EPSILON, coarsest), "nodes")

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
            # Before format version 5, a multiplication sign joined the factors of a product.
            saved = self.header.get("fingerprint", host.name).replace(chr(0xD7), "x")
            if saved not in (host.fingerprint, host.name):
                raise ValueError(f"its points lie on {saved}, not on {host.fingerprint}")
            if isinstance(host, EmbeddedHost):
                expect_manifold(self.header.get("details") in (None, host.embedding.details), host)
            return Space(None, None, self._with_saved_arrays(host))
        form = Form(**self.header["form"])
        expect(_is_valid_form(form) and not self.header["manifold"], "form's fields")
        if self.manifold is not None and host_form(self.manifold) != form:
            raise ValueError(f"its points, of shape {form.shape}, are not those of this manifold")
        metric = InnerProduct.read(self.inner_product, form.n)
        if self.header.get("changing") and not metric.function:
            raise ValueError(
                "its inner product is a callable, which no file holds. Pass it as inner_product="
            )
        if metric.function and not self.header.get("changing"):
            raise ValueError("its inner product does not change with s. Leave out inner_product=")
        return Space(form, metric)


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
    miss = 0 if matrix is None else np.linalg.norm(matrix @ basis - image)
    if miss > SAME_MATRIX * np.linalg.norm(image):
        raise ValueError("inner_product is not the one that it was fitted with")


def check_tiling(firsts: Array, lasts: Array, domain: Domain) -> None:
    """Check that pieces with these ends cover a line one after another, or a box all at once."""
    m, d = domain.sites.shape
    start, end = domain.edges[[0, -1]] if d == 1 else (0, m - 1)
    follow = np.array_equal([start, *lasts], [*firsts, end]) and (firsts < lasts).all()
    expect(follow and (d == 1 or len(firsts) == 1), "pieces")


def check_recipe(recipe: Recipe, nodes: Array, hermite: bool) -> None:
    """Check that a recipe suits the nodes (k, d) of its piece, which also bounds its memory."""
    (k, d), basis = nodes.shape, recipe.basis
    data = k * (1 + d * hermite)
    if isinstance(basis, str) and not isinstance(recipe, LeastNorm):
        entry = POLYNOMIALS[basis]
        expect(entry.hermite if hermite else entry.lagrange, "weights")
    match recipe:
        case Polynomial(degree=None):
            fits = d == 1 and data <= HIGHEST_DEGREE + 1
        case Polynomial(degree=int(degree)):
            fits = is_number(degree, int, 0, HIGHEST_DEGREE) and comb(degree + d, d) <= data
        case Product(sizes=sizes):
            grid = find_grid(nodes)
            counts = grid.shape if grid and d > 1 else ()
            within = (is_number(x, int, 2, most) for x, most in zip(sizes, counts, strict=True))
            fits = len(sizes) == len(counts) == d and all(within)
        case LeastNorm(degree, decay):
            fits = degree == generous_degree(data, d) and is_number(decay, float, 1)
        case Spline(profile, degree):
            has_tail = is_number(degree, int, 0, k) and comb(degree + d, d) <= k
            fits = profile in LOWEST_DEGREES and has_tail
        case Kernel(profile, lengths, nugget, smooth, periods):
            positive = all(is_number(x, float, EPSILON) for x in (*lengths, nugget))
            fits = profile in KERNELS and len(lengths) == d and positive and type(smooth) is bool
            fits = fits and len(periods) in (0, d) and all(is_number(x, float, 0) for x in periods)
        case _:
            fits = False
    expect(fits, "weights")
