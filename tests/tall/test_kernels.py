import numpy as np
import pytest

from grass_mv.tall import band, row_blocks
from grass_mv.tall.sketch import sketched_gap, sketched_norm
from grass_mv.tall.summary import summarize
from tests.support import adjoint, orthonormal, random_matrix


@pytest.mark.parametrize("width", [0, 5, 23])
def test_summary_does_not_depend_on_how_the_rows_are_cut(width):
    stack = random_matrix(0, 1, 23, 2, 2500, 3, complex_=True)
    whole = summarize(stack, 2500, width, 4, 0)
    parts = [
        summarize(stack[..., a:b, :], 2500, width, 4, a)
        for a, b in [(0, 1), (1, 1111), (1111, 2500)]
    ]
    for found, *shares in zip(whole, *parts, strict=True):
        if found is not None:
            np.testing.assert_allclose(sum(shares), found, atol=1e-10)
    np.testing.assert_allclose(whole[2], adjoint(stack[0, 4, 0]) @ stack[0], atol=1e-10)


@pytest.mark.parametrize(("i", "j"), [(0, 2), (11, 9), (22, 20), (21, 22)])
def test_band_holds_the_inner_products_of_near_samples(i, j):
    stack = random_matrix(0, 2, 23, 2, 50, 3, complex_=True)
    expected = adjoint(stack[0, i, :, None]) @ stack[1, j]
    for grams in band.measure_band(stack, 5), band.narrow(band.measure_band(stack, 23), 5):
        np.testing.assert_allclose(
            band.look_up(grams, np.array(i), np.array(j)), expected, atol=1e-12
        )


@pytest.mark.parametrize("n", [10, 3000])
def test_sketch_measures_a_difference_that_inner_products_lose(n):
    basis, change = orthonormal(random_matrix(0, n, 4)), 1e-12 * random_matrix(1, n, 4)
    first, second = summarize(np.stack([basis, basis + change])[None, :, None], n, 0, 0, 0)[0][:, 0]
    assert sketched_norm(second - first) / np.linalg.norm(change) == pytest.approx(1, rel=0.25)
    gap = np.linalg.norm(change - basis @ (basis.T @ change))
    assert sketched_gap(second - first, first, n) / gap == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize("n", [9000, 40_001], ids=["in order", "on threads"])
def test_combine_is_its_formula_across_many_blocks(n, monkeypatch):
    for name in "OMP", "OPENBLAS", "MKL":
        monkeypatch.delenv(f"{name}_NUM_THREADS", raising=False)
    stack, mix = random_matrix(0, 1, 3, 1, n, 2), random_matrix(1, 3, 1, 2, 2)
    weights, factors = random_matrix(2, 150, 1, 3), random_matrix(3, 150, 2, 1, 2, 2)
    found = row_blocks.combine(stack, mix, weights, 1, factors)[0, :, 0]
    sums = np.tensordot(weights[:, 0], (stack[0] @ mix)[:, 0], 1)
    assert np.abs(found - sums @ factors[:, 0, 0] - stack[0, 1, 0] @ factors[:, 1, 0]).max() < 1e-12


def test_multiply_is_the_product_rule_across_many_blocks():
    stack, factors = random_matrix(0, 1, 4, 2, 20_001, 4), random_matrix(1, 4, 2, 4, 4)
    expected = stack @ factors[:, :1]
    expected[:, :, 1] += stack[:, :, 0] @ factors[:, 1]
    assert np.abs(row_blocks.multiply(stack, factors) - expected).max() < 1e-13
