"""A geomstats workflow on subspaces. One line differs from the stock version."""

import numpy as np
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.pca import TangentPCA

from grass_mv.geomstats import MVChart, MVGrassmannianMetric

space = Grassmannian(40, 3)
space.equip_with_metric(MVGrassmannianMetric)  # This is the line.

# Thirty subspaces that scatter around a centre, mostly in two directions.
random = np.random.default_rng(0)
centre = np.diag([1.0] * 3 + [0.0] * 37)
directions = space.to_tangent(random.standard_normal((30, 40, 40)), centre)
amounts = random.standard_normal((30, 30)) * np.r_[0.03, 0.02, np.full(28, 0.001)]
points = space.metric.exp(np.tensordot(amounts, directions, 1), centre)

mean = FrechetMean(space).fit(points).estimate_
pca = TangentPCA(space, n_components=2).fit(points, base_point=mean)
print(f"The mean is {space.metric.dist(mean, centre):.3f} from the centre.")
print(f"Two components explain {pca.explained_variance_ratio_.sum():.0%} of the variance.")

# The MV chart gives each subspace (n − p) p unconstrained numbers, for any Euclidean method.
chart = MVChart(mean)
coordinates = chart(points)
slip = np.abs(chart.inverse(coordinates) - points).max()
print(f"Coordinates of shape {coordinates.shape}; the round trip is off by {slip:.0e}.")
