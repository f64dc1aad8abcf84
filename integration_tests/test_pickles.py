"""Pickles of the release 8b1047c that hold objects of geomstats, pymanopt or Dask."""

from pathlib import Path

import pytest

from tests.storage.test_pickles import assert_gives_the_promised_results

RELEASED = Path(__file__).parent / "saved" / "v1_pickles"


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.pkl")), ids=lambda path: path.stem)
def test_released_pickles_open(path):
    assert_gives_the_promised_results(path)
