"""Classify subspaces in MV coordinates, beside geomstats' tangent space on their projectors."""

from time import perf_counter

import numpy as np
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.learning.preprocessing import ToTangentSpace
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from grass_mv.sklearn import MVCoordinates

n, p, random = 30, 3, np.random.default_rng(0)
centres = random.standard_normal((n, p)) + 0.15 * random.standard_normal((3, n, p))
labels = np.arange(90) % 3
bases = np.linalg.qr(centres[labels] + 0.3 * random.standard_normal((90, n, p)))[0]
bases = bases @ np.linalg.qr(random.standard_normal((90, p, p)))[0]  # Only the spans count.

for name, coordinates, points in (
    ("MVCoordinates", MVCoordinates(), bases),
    ("ToTangentSpace", ToTangentSpace(Grassmannian(n, p)), bases @ bases.swapaxes(1, 2)),
):
    train, test, known, unknown = train_test_split(points, labels, random_state=0)
    start = perf_counter()
    model = make_pipeline(coordinates, PCA(10), LogisticRegression()).fit(train, known)
    print(f"{name:15} accuracy {model.score(test, unknown):.2f}, in {perf_counter() - start:.2f} s")
