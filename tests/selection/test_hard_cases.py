import pytest

from tests.selection.hard_cases import HARD_CASES


@pytest.mark.parametrize("name", HARD_CASES)
def test_a_hard_case_keeps_its_bound(name):
    assert HARD_CASES[name].measure() < HARD_CASES[name].bound
