import logging
import subprocess
import sys

import numpy as np

from grass_mv import ManifoldInterpolator
from tests import problems
from tests.problems import bases


def test_the_choice_is_logged_for_debugging_only(caplog):
    nodes = np.linspace(0, 1, 14)
    with caplog.at_level(logging.DEBUG, logger="grass_mv"):
        ManifoldInterpolator(nodes, bases(problems.helmholtz, nodes))
    assert {(x.name, x.levelno) for x in caplog.records} == {("grass_mv", logging.DEBUG)}


def test_nothing_is_printed_by_default():
    code = "import grass_mv; grass_mv.ManifoldInterpolator([0, 1], [[1, 0], [1, 0.1]])"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
