"""`MVCoordinates` on bases, beside geomstats' `ToTangentSpace` on their projectors."""

from geomstats.geometry.grassmannian import Grassmannian
from geomstats.learning.preprocessing import ToTangentSpace

from grass_mv.sklearn import MVCoordinates
from integration_tests.benchmarks.measure import speedup
from tests.support import projector, random_matrix


def run():
    bases = 3 * random_matrix(0, 500, 5) + random_matrix(1, 8, 500, 5)
    projectors, ours, theirs = (
        projector(bases),
        MVCoordinates().fit(bases),
        ToTangentSpace(Grassmannian(500, 5)),
    )
    theirs.fit(projectors[:1])
    jobs = lambda: ours.transform(bases), lambda: theirs.transform(projectors)
    yield speedup("Gr(500, 5), 8 samples", "transform, times as fast", *jobs, rounds=2)
