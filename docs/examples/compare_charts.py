"""Compare all charts and three bases on eight responses of a string, over its wavenumber."""

import numpy as np
from scipy.linalg import solve_banded

import grass_mv

n = 500
x = np.arange(1, n + 1)[:, None] / (n + 1)
loads = np.exp(-(((x - np.arange(1, 9) / 9) / 0.02) ** 2))


def responses(wavenumber):
    bands = np.outer([-1, 2, -1], np.full(n, (n + 1.0) ** 2)) - np.c_[[0, wavenumber**2, 0]]
    return solve_banded((1, 1), bands, loads)


nodes = 17 - 7 * np.cos(np.linspace(0, np.pi, 14))
report = grass_mv.compare(
    nodes,
    [responses(k) for k in nodes],
    truth=responses,
    polynomials=["monomial", "v+a", "kernel"],
)
print(report)
report.grid().savefig("compare_charts.png", dpi=110)
