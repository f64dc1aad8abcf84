import logging
import re
import subprocess
import sys

import numpy as np
import pytest

from grass_mv import ManifoldInterpolator
from tests import problems
from tests.problems import bases


def logged(caplog, *arguments, **options):
    with caplog.at_level(logging.DEBUG, logger="grass_mv"):
        curve = ManifoldInterpolator(*arguments, **options)
    assert {(x.name, x.levelno) for x in caplog.records} == {("grass_mv", logging.DEBUG)}
    return curve, caplog.messages


@pytest.mark.parametrize(
    ("problem", "nodes"),
    [(problems.helmholtz, np.linspace(0, 1, 14)), (problems.turn, problems.sobol(2, 60))],
)
def test_every_candidate_is_skipped_with_a_reason_or_loses_with_one_or_wins(caplog, problem, nodes):
    curve, lines = logged(caplog, nodes, bases(problem, nodes))
    text = "\n".join(lines)
    tried = re.findall(r"^Tried (.*?): ", text, re.MULTILINE)
    lost = re.findall(r"^Lost: (.*?), as \w+", text, re.MULTILINE)
    (won,) = re.findall(r"^Chose (.*)\.$", text, re.MULTILINE)
    assert sorted(tried) == sorted([*lost, won])
    assert re.search(r"^Skipped .*: \w+", text, re.MULTILINE)
    (piece,) = curve.diagnostics.pieces
    assert won == f"{piece.polynomial} ({piece.coordinates})"


def test_places_and_errors_are_in_the_users_units(caplog):
    class Plane:
        exp, log = staticmethod(np.add), staticmethod(lambda base, point: point - base)

    nodes = np.geomspace(1e3, 1e6, 9)
    points = 1e5 * np.column_stack([np.sin(np.log(nodes) / 3), np.ones(9)])
    curve, lines = logged(caplog, nodes, points, manifold=Plane(), scale="log", stencil="all")
    estimate, place = map(float, re.search(r"estimate (\S+) near s = (\S+),", lines[1]).groups())
    low, high = curve.diagnostics.worst_interval
    assert low < place < high
    assert estimate == pytest.approx(curve.diagnostics.error_estimate, rel=0.06)


def test_nothing_is_printed_by_default():
    code = "import grass_mv; grass_mv.ManifoldInterpolator([0, 1], [[1, 0], [1, 0.1]])"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
