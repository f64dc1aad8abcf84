"""The methods that are used only if the user names them."""

from grass_mv.curves.piece import Frame
from grass_mv.selection.candidates import Candidate, best_in_each_interval
from grass_mv.selection.line.audit import audited
from grass_mv.selection.line.polynomial import through_all_samples
from grass_mv.selection.line.stencils import fixed_stencils
from grass_mv.selection.search import Search


def kernel(search: Search, frame: Frame) -> Candidate:
    """Return the best kernel, or raise if there is none."""
    return search.required_kernel()


def formula(search: Search, frame: Frame) -> Candidate:
    """Return the named polynomial or spline through all samples along one parameter."""
    return audited(
        search.survey, through_all_samples(search.line, frame, search.survey.whole_view(frame))
    )


def first_chart(search: Search) -> list[Frame]:
    """Return the one chart under which stencils that mix charts stand in the log."""
    return search.frames[:1]


def stencils(search: Search, frame: Frame) -> Candidate:
    """Return stencils of the named size, each in the allowed chart that suits it best."""
    survey, size = search.survey, search.options.stencil
    assert size is not None
    frames = [survey.frame(x.chart, 0, size) for x in search.charts_with_edge()]
    frames = frames or search.charts_holding_all()
    if size == 2:  # Two samples are joined by their geodesic, unless another chart is named.
        frames = frames[-1:]
    candidates = [fixed_stencils(search.line, frame, size) for frame in frames]
    return audited(survey, best_in_each_interval(candidates))


def check_stencil_in_box(search: Search) -> None:
    """Refuse a named stencil that no method for several parameters can honour."""
    m = len(search.survey.domain.sites)
    if search.options.stencil not in (None, m) and not search.suits_grid:
        raise ValueError("With several parameters, an integer stencil needs polynomials on a grid.")
