import pytest

from tests.selection.hard_cases import HARD_CASES, MET_IN_SEVERAL_WAYS

CASES = HARD_CASES | MET_IN_SEVERAL_WAYS


@pytest.mark.parametrize("name", CASES)
def test_a_hard_case_keeps_its_bound(name):
    assert CASES[name].measure() < CASES[name].bound
