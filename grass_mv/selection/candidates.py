"""The one list of methods."""

from collections.abc import Callable, Iterator

from grass_mv.methods.equation.fit import equations
from grass_mv.methods.model import Candidate
from grass_mv.methods.rational.fit import rational_functions
from grass_mv.methods.rational.subspaces import rational_subspaces
from grass_mv.methods.weighted_sums.candidates import weighted_sums
from grass_mv.samples.task import Task

METHODS: list[Callable[[Task], Iterator[Candidate]]] = [
    rational_functions,
    rational_subspaces,
    equations,
    weighted_sums,
]
"""Each yields its candidates for a task: none, if the samples or the options rule it out."""


def candidates_for(task: Task) -> Iterator[Candidate]:
    """Yield the candidates of all methods, on the scales of the task's samples."""
    for method in METHODS:
        yield from method(task.within_options())
