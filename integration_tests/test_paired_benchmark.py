"""A seeded slice of the paired benchmark, with the figures that need no second revision."""

import numpy as np
import pytest

from integration_tests.benchmarks.paired import cases, table, trial


@pytest.fixture(scope="module")
def outcomes():
    count = sum(cases.GROUPS.values())
    return [trial.outcome(seed=7, index=index) for index in range(1, count, 3)]


def test_the_estimate_holds_and_large_errors_get_a_warning(outcomes):
    judged = [x for x in outcomes if x.group not in table.APART]
    figures = table.figures(judged)
    assert len({x.group for x in judged}) == len(cases.GROUPS)
    assert np.isfinite([x.largest for x in judged]).all()
    # Each bound leaves room for two cases, which rounding can tip.
    assert figures["held"] >= 0.97 and figures["held at worst"] >= 0.9
    assert figures["silent"] <= 2 and 1 < figures["caution"] < 15


def test_the_table_shows_a_loss_and_names_its_case(outcomes):
    worse = [x._replace(largest=100 * max(x.largest, table.EQUAL)) for x in outcomes[:1]]
    lines = list(table.report(worse + outcomes[1:], outcomes, worst=1))
    (total,) = (line for line in lines if line.startswith("all "))
    count, ratio = total.split()[3:5]
    assert float(ratio) == pytest.approx(100 ** (1 / int(count)), abs=0.006)
    assert outcomes[0].name in lines[lines.index("The errors that grew most:") + 1]
