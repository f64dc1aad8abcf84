import numpy as np
import pytest

from grass_mv.tall import row_blocks, sketch
from tests.support import adjoint, orthonormal, random_matrix


@pytest.mark.parametrize("p", [3, 15], ids=["blocks within a period", "blocks across periods"])
def test_the_summary_does_not_depend_on_how_the_rows_are_cut(p):
    stack = random_matrix(0, 1, 23, 2, 2500, p, complex_=True)
    whole = sketch.summarize(stack, 2500, 23, True, 0)
    parts = [
        sketch.summarize(stack[..., a:b, :], 2500, 23, True, a)
        for a, b in [(0, 1), (1, 1111), (1111, 2500)]
    ]
    for found, *shares in zip(whole, *parts, strict=True):
        np.testing.assert_allclose(sum(shares), found, atol=1e-10)
    np.testing.assert_allclose(
        row_blocks.as_blocks(whole[1], 2, p)[4, :, 0],
        adjoint(stack[0, 4, 0]) @ stack[0],
        atol=1e-10,
    )


@pytest.mark.parametrize("first_row", [0, 300, 2048])
def test_folding_many_periods_leaves_the_sketch_as_it_is(first_row):
    stack = random_matrix(0, 1, 3, 2, 9000, 2, complex_=True)
    whole = sketch.summarize(stack, 20_000, 22, False, first_row)[0]
    parts = [
        sketch.summarize(stack[..., a : a + 1000, :], 20_000, 22, False, first_row + a)[0]
        for a in range(0, 9000, 1000)
    ]
    np.testing.assert_allclose(whole, sum(parts), atol=1e-10)


def test_a_sketch_with_room_for_all_rows_keeps_them():
    stack = random_matrix(0, 1, 1, 1, 7000, 2)
    np.testing.assert_array_equal(sketch.summarize(stack, 7000, 7000, False, 0)[0], stack[0, 0])


def test_inner_products_of_chosen_samples():
    stack, left, right = (
        random_matrix(0, 2, 23, 2, 50, 3, complex_=True),
        np.array([0, 11]),
        np.array([2, 9]),
    )
    expected = adjoint(stack[0, left, None, :, None]) @ stack[1, right, None]
    np.testing.assert_allclose(row_blocks.cross_grams(stack, left, right), expected, atol=1e-12)
    np.testing.assert_allclose(
        row_blocks.pair_overlaps(stack, left, right), expected[[0, 1], [0, 1], 0], atol=1e-12
    )


@pytest.mark.parametrize("n", [10, 3000])
def test_a_sketch_measures_a_difference_that_inner_products_lose(n):
    basis, change = orthonormal(random_matrix(0, n, 4)), 1e-12 * random_matrix(1, n, 4)
    rows = sketch.summarize(np.stack([basis, basis + change])[None, :, None], n, 24, False, 0)[0][0]
    small, moved = orthonormal(rows[:, :4]), rows[:, 4:] - rows[:, :4]
    found = np.linalg.norm(moved - small @ (small.T @ moved)) / np.sqrt(1 - 4 / 24 * (n > 24))
    assert found / np.linalg.norm(change - basis @ (basis.T @ change)) == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize("reference", [None, 1])
@pytest.mark.parametrize("n", [90, 9001])
def test_combine_is_its_formula_across_many_blocks(n, reference):
    stack, weights, factors = (
        random_matrix(0, 1, 3, 1, n, 2),
        random_matrix(2, 150, 1, 3),
        random_matrix(3, 150, 2, 1, 2, 2),
    )
    found, sums = (
        row_blocks.combine(stack, weights, reference, factors)[0, :, 0],
        np.tensordot(weights[:, 0], stack[0, :, 0], 1),
    )
    second_term = 0 if reference is None else stack[0, reference, 0] @ factors[:, 1, 0]
    assert np.abs(found - sums @ factors[:, 0, 0] - second_term).max() < 1e-12


def test_multiply_is_the_product_rule_across_many_blocks():
    stack, factors = random_matrix(0, 1, 4, 2, 20_001, 4), random_matrix(1, 4, 2, 4, 4)
    expected = stack @ factors[:, :1]
    expected[:, :, 1] += stack[:, :, 0] @ factors[:, 1]
    assert np.abs(row_blocks.multiply(stack, factors) - expected).max() < 1e-13
