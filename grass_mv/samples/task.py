"""Check the samples, and hold them in each form that some way of interpolating them needs."""

from contextlib import suppress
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
from grass_mv.samples.explicit import ExplicitSurvey
from grass_mv.samples.lifted import lift_samples
from grass_mv.samples.samples import Survey
from grass_mv.samples.spans import SpanSurvey
from grass_mv.tall.chunks import refuse_on_dask


class Task(NamedTuple):
    """What every way is given."""

    domain: Domain
    options: Options
    host: Host | None
    in_charts: Survey | None
    """The points as their own charts see them. Arrays have none."""
    arrays: ArraySamples | None
    """The points as arrays: themselves, or what a host's embedding makes of them."""

    @property
    def point_size(self) -> float:
        """See `Survey.point_size`."""
        samples = self.in_charts or self.arrays
        assert samples
        return samples.point_size


def _survey_of_subspaces(domain: Domain, samples: UserSamples, options: Options) -> Survey:
    chart, space = options.coordinates, samples.space
    own = None if isinstance(chart, str) else chart
    assert space.form
    if samples.lazy and (own or (isinstance(chart, str) and CHARTS[chart].select_rows)):
        raise refuse_on_dask(f'The "{label(chart)}" chart')
    raw = subspace_stack(domain, samples)
    if own is None:
        return SpanSurvey(domain, raw)
    if raw.weighted:
        raise ValueError(
            f'The chart "{label(own)}" cannot honour inner_product. Choose a built-in chart.'
        )
    if space.form.k > 1:
        raise ValueError(f'The chart "{label(own)}" cannot be used on a product. Fit each factor.')
    return ExplicitSurvey(domain, raw.orthonormalized().stack[0], Subspaces(), own)


def _on_embedded_host(
    domain: Domain, samples: UserSamples, options: Options, host: EmbeddedHost
) -> Task:
    jets, chart = manifold_jets(domain, samples, host), HostNormalChart(host)
    if host.has_own_geometry and host.has_sound_log and options.coordinates in (None, "normal"):
        task = Task(domain, options, host, ExplicitSurvey(domain, jets, host, chart), None)
        with suppress(ChartError):  # Such points need not lie on the manifold of their class.
            task = task._replace(arrays=lift_samples(domain, jets, samples, host))
        return task
    arrays = lift_samples(domain, jets, samples, host)
    survey = ExplicitSurvey(domain, jets, host, chart, point_size=arrays.point_size)
    return Task(domain, options, host, survey, arrays)


def read_task(domain: Domain, samples: UserSamples, options: Options) -> Task:
    """Check the samples, and return them ready for the contest."""
    chart, host = options.coordinates, samples.space.host
    own = None if isinstance(chart, str) else chart
    if options.polynomial in MODEL_NAMES and not isinstance(host, Euclidean):
        raise ValueError(
            f'polynomial="{options.polynomial}" interpolates arrays. For solutions, pass '
            'manifold="euclidean". For subspaces or other manifolds, leave polynomial on "auto".'
        )
    if host is None:
        return Task(domain, options, host, _survey_of_subspaces(domain, samples, options), None)
    if isinstance(host, Euclidean) and own is None:
        arrays = read_arrays(domain, samples.parts(domain), domain.sources, samples.precision)
        return Task(domain, options, host, None, arrays)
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
    survey = ExplicitSurvey(domain, jets, host, own or HostNormalChart(host))
    return Task(domain, options, host, survey, None)
