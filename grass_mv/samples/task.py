"""Check the samples, and hold them in each form that some method needs."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from grass_mv.coordinates import CHARTS
from grass_mv.coordinates.host_normal import HostNormalChart
from grass_mv.coordinates.protocol import label
from grass_mv.embeddings.hosts import EmbeddedHost
from grass_mv.errors import ChartError
from grass_mv.geometry.manifolds import Euclidean, Host, Subspaces
from grass_mv.inputs.domain import Domain
from grass_mv.inputs.options import MODEL_NAMES, Options
from grass_mv.inputs.samples import UserSamples, manifold_jets, subspace_stack
from grass_mv.samples.arrays import ArraySamples, read_arrays
from grass_mv.samples.explicit import explicit_samples
from grass_mv.samples.lifted import lift_samples
from grass_mv.samples.samples import Samples
from grass_mv.samples.spans import span_samples
from grass_mv.tall.chunks import refuse_on_dask


class Task(NamedTuple):
    """What the list of candidates is made from."""

    domain: Domain
    options: Options
    host: Host | None
    in_charts: Samples | None
    """The points as their own charts see them. Arrays have none."""
    arrays: ArraySamples | None
    """The points as arrays: themselves, or what a host's embedding makes of them."""

    @property
    def samples(self) -> Samples:
        """The form of the samples that is screened."""
        is_own = isinstance(self.host, EmbeddedHost) and self.host.has_own_geometry
        samples = self.in_charts if is_own and self.in_charts else self.arrays or self.in_charts
        assert samples
        return samples

    @property
    def may_have_poles(self) -> bool:
        """Whether no method is named for the user's own arrays, which may solve a linear system."""
        is_free = isinstance(self.host, Euclidean) and not self.options.names_a_method
        return bool(is_free and self.arrays and self.arrays.could_show_poles)

    def within_options(self) -> "Task":
        """Return the task without a form of a host's points that the options rule out."""
        options, host, in_charts, arrays = self.options, self.host, self.in_charts, self.arrays
        if not (in_charts and arrays and isinstance(host, EmbeddedHost)):
            return self
        chart = options.coordinates
        if host.embedding.is_flat or not (chart == "normal" or (not chart and host.has_sound_log)):
            return self._replace(in_charts=None)
        # Here a named polynomial means normal coordinates, and two samples mean their geodesic.
        if host.has_own_geometry or chart or options.names_a_polynomial or len(arrays.members) == 2:
            return self._replace(arrays=None)
        return self

    def on_scales(self, domain: Domain) -> "Task":
        """Return the same task on the scales of a domain."""
        return self._replace(
            in_charts=self.in_charts and self.in_charts.on_scales(domain),
            arrays=self.arrays and self.arrays.on_scales(domain),
        )


def _subspaces(domain: Domain, samples: UserSamples, options: Options) -> Samples:
    chart, space = options.coordinates, samples.space
    own = None if isinstance(chart, str) else chart
    assert space.form
    if samples.lazy and (own or (isinstance(chart, str) and CHARTS[chart].select_rows)):
        raise refuse_on_dask(f'The "{label(chart)}" chart')
    raw = subspace_stack(domain, samples)
    if own is None:
        return replace(span_samples(domain, raw), is_product=space.form.k > 1)
    if raw.weighted:
        raise ValueError(
            f'The chart "{label(own)}" cannot honour inner_product. Choose a built-in chart.'
        )
    if space.form.k > 1:
        raise ValueError(f'The chart "{label(own)}" cannot be used on a product. Fit each factor.')
    return explicit_samples(domain, raw.orthonormalized().stack[0], Subspaces(), own)


def _on_embedded_host(
    domain: Domain, samples: UserSamples, options: Options, host: EmbeddedHost
) -> Task:
    jets, chart = manifold_jets(domain, samples, host), HostNormalChart(host)
    if host.has_own_geometry and host.has_sound_log and options.coordinates in (None, "normal"):
        task = Task(domain, options, host, explicit_samples(domain, jets, host, chart), None)
        with suppress(ChartError):  # Such points need not lie on the manifold of their class.
            task = task._replace(
                arrays=ArraySamples.of(domain, lift_samples(domain, jets, samples, host))
            )
        return task
    arrays = lift_samples(domain, jets, samples, host)
    in_chart = explicit_samples(domain, jets, host, chart, arrays)
    return Task(domain, options, host, in_chart, ArraySamples.of(domain, arrays))


def _check_model(options: Options, host: Host | None, is_product: bool) -> None:
    """Refuse a method that is no polynomial basis, for points or a chart that it does not take."""
    name, chart = options.polynomial, "local" if host else "smoothest"
    takes_subspaces = name == "rational"
    if not (isinstance(host, Euclidean) or (takes_subspaces and not (host or is_product))):
        raise ValueError(
            f'polynomial="{name}" interpolates arrays{" and single subspaces" * takes_subspaces}. '
            'For solutions, pass manifold="euclidean". For these, leave polynomial on "auto".'
        )
    if options.coordinates not in (None, chart):
        raise ValueError(
            f'polynomial="{name}" chooses its own terms from all samples, so it takes no '
            'coordinates. Leave that out, or choose a polynomial basis such as "v+a".'
        )


def read_task(domain: Domain, samples: UserSamples, options: Options) -> Task:
    """Check the samples, and return them in each form that a method may take."""
    chart, host = options.coordinates, samples.space.host
    own = None if isinstance(chart, str) else chart
    is_product = bool(samples.space.form and samples.space.form.k > 1)
    if options.polynomial in MODEL_NAMES:
        _check_model(options, host, is_product)
    if host is None:
        return Task(domain, options, host, _subspaces(domain, samples, options), None)
    if isinstance(host, Euclidean) and own is None:
        arrays = read_arrays(domain, samples.parts(domain), domain.sources, samples.precision)
        return Task(domain, options, host, None, ArraySamples.of(domain, arrays))
    if samples.lazy:
        raise refuse_on_dask(f'The "{label(chart)}" chart')
    if isinstance(host, EmbeddedHost) and own is None:
        return _on_embedded_host(domain, samples, options, host)

    jets = manifold_jets(domain, samples, host)
    if isinstance(chart, str) and chart != "normal":
        raise ValueError(
            f'coordinates="{chart}" needs a Grassmannian, or a manifold whose nearest point is '
            f'known. On a {type(host.original).__name__}, only coordinates="normal" works.'
        )
    in_chart = explicit_samples(domain, jets, host, own or HostNormalChart(host))
    return Task(domain, options, host, in_chart, None)
