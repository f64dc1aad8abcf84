"""Jensen and Zimmermann's chart: the same p rows, of nearly maximal volume, for all samples.

References
----------
Goreinov, Oseledets, Savostyanov, Tyrtyshnikov and Zamarashkin, "How to find a good submatrix",
2010.
"""

import numpy as np
from scipy.linalg import qr

from grass_mv.arrays import Array, evenly
from grass_mv.coordinates.projective import ProjectiveChart

SEEDS = 8
"""This many samples offer their own maximum-volume rows as a start."""
DOMINANT = 1.01
"""Rows are of maximal volume once no swap gains more than this factor."""
WORTHWHILE = 0.98
"""A swap must shrink the worst squared condition to this share."""
SINGULAR = 1e-30
"""This number stands in for a singular value of zero."""


def maximum_volume_rows(basis: Array, tolerance: float = DOMINANT) -> Array:
    """Return p rows of `basis` (n, p) with |basis @ inv(basis[rows])| ≤ tolerance everywhere.

    This is Goreinov et al.'s iteration. Swapping row i in for the j-th chosen one multiplies the
    volume by the entry (i, j) of that matrix.
    """
    p = basis.shape[1]
    rows = qr(basis.T, mode="r", pivoting=True, check_finite=False)[1][:p].astype(int)
    ratios = basis @ np.linalg.inv(basis[rows])
    while True:
        i, j = divmod(int(np.abs(ratios).argmax()), p)
        if abs(ratios[i, j]) <= tolerance:
            return rows
        rows[j] = i
        ratios -= np.outer(ratios[:, j] / ratios[i, j], ratios[i] - np.eye(p)[j])


def _conditions(bases: Array, rows: Array) -> Array:
    """Return ‖U₁⁻¹‖²_F for each basis, large but finite where U₁ is singular."""
    values = np.linalg.svd(bases[:, rows], compute_uv=False)
    return (np.maximum(values, SINGULAR) ** -2).sum(axis=-1)


def _best_swap(bases: Array, rows: Array) -> tuple[int, int]:
    """Return the row i and place j whose swap leaves the worst ‖U₁⁻¹‖_F of `bases` smallest."""
    worst = np.zeros(bases.shape[1:])
    for basis in bases:
        inverse = np.linalg.pinv(basis[rows], rcond=0)
        ratios, gram = basis @ inverse, inverse.conj().T @ inverse
        sizes, mixed = np.abs(ratios) ** 2, ratios @ gram
        # By Sherman and Morrison the new inverse is A − aⱼ (bᵢ − eⱼ) / bᵢⱼ, for all (i, j) at once.
        own = np.diag(gram).real
        change = own * (sizes.sum(axis=1, keepdims=True) + 1) - 2 * (mixed * ratios.conj()).real
        worst = np.maximum(worst, own.sum() + change / np.maximum(sizes, SINGULAR))
    return divmod(int(worst.argmin()), len(rows))


def common_rows(bases: Array) -> Array:
    """Return p rows that keep the worst ‖U₁⁻¹‖_F of bases (m, n, p) small."""
    seeds = evenly(len(bases), SEEDS)
    starts = (maximum_volume_rows(bases[seed]) for seed in seeds)
    rows = min(starts, key=lambda start: _conditions(bases, start).max())
    conditions = _conditions(bases, rows)
    for _ in range(2 * len(rows)):
        i, j = _best_swap(bases[np.union1d(seeds, conditions.argmax())], rows)
        trial = rows.copy()
        trial[j] = i
        after = _conditions(bases, trial)
        if after.max() > WORTHWHILE * conditions.max():
            break
        rows, conditions = trial, after
    return np.sort(rows)


MAXVOL = ProjectiveChart(
    "maxvol",
    select_rows=common_rows,
    remedy='no p rows were found that are regular in every sample. Use coordinates="auto", '
    "or a smaller stencil.",
)
