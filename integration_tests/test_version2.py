"""Files and pickles of the release 4732ee3 that need geomstats, pymanopt or Dask."""

from pathlib import Path

from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.spd_matrices import SPDMatrices
from pymanopt.manifolds import Grassmann, SpecialOrthogonalGroup, Sphere

from grass_mv import ManifoldInterpolator
from tests.storage.test_version2 import (
    assert_curve_is_whole,
    assert_pickle_is_whole,
    promised_for,
    saved,
)

RELEASED = Path(__file__).parent / "saved" / "v2"
MANIFOLDS = {
    "geomstats_sphere": Hypersphere(2),
    "geomstats_spd": SPDMatrices(2),
    "geomstats_grassmannian": Grassmannian(5, 2),
    "pymanopt_sphere": Sphere(3),
    "pymanopt_rotations": SpecialOrthogonalGroup(3),
    "pymanopt_grassmann": Grassmann(8, 2),
    "pymanopt_product": Grassmann(6, 2, k=2),
}


@saved(RELEASED, "*.npz")
def test_a_file_opens(path):
    curve = ManifoldInterpolator.load(path, MANIFOLDS[path.stem])
    assert_curve_is_whole(curve, promised_for(path))


@saved(RELEASED, "*.pkl")
def test_a_pickle_opens(path):
    assert_pickle_is_whole(path)
