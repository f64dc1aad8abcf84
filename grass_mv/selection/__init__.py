"""Candidates, their error estimates, and the choice among them."""

from grass_mv.inputs.options import Options
from grass_mv.samples.survey import Survey
from grass_mv.selection.box import plan_box
from grass_mv.selection.candidates import Plan
from grass_mv.selection.line import plan_line


def select(survey: Survey, options: Options) -> Plan:
    """Choose how to fit the samples, within what the user has named."""
    on_line = survey.domain.sites.shape[1] == 1 and not options.smooth
    return plan_line(survey, options) if on_line else plan_box(survey, options)
