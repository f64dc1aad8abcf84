"""A pytest plug-in that changes every fitted sample in its last bits, as another processor would.

    pytest -p integration_tests.last_bits

A test that then fails hangs on rounding. Equal numbers stay equal, so symmetry is kept.
"""

from dataclasses import replace

import numpy as np
import pytest

from grass_mv import fitting


def nudged(array):
    if type(array) is not np.ndarray or array.dtype not in (float, complex):
        return array
    parts = np.array(array, order="C", ndmin=1).view(float)
    steps = np.abs(parts).view(np.int64) * 2654435761 >> 20
    with np.errstate(all="ignore"):
        changed = parts * (1 + (steps % 5 - 2) * np.finfo(float).eps)
    return changed.view(array.dtype).reshape(array.shape)


@pytest.fixture(autouse=True, scope="session")
def last_bits():
    def each(part):
        return [nudged(x) for x in part] if isinstance(part, list) else nudged(part)

    def read_samples(*arguments):
        samples = original(*arguments)
        derivatives = [each(part) for part in samples.derivatives]
        return replace(samples, points=each(samples.points), derivatives=derivatives)

    original = fitting.read_samples
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "read_samples", read_samples)
        yield
