"""A regressor and a transformer for scikit-learn. Needs the `sklearn` extra."""

from grass_mv.optional import require

require("sklearn", "sklearn")
from grass_mv.sklearn.coordinates import MVCoordinates  # noqa: E402
from grass_mv.sklearn.regressor import ManifoldRegressor  # noqa: E402

__all__ = ["MVCoordinates", "ManifoldRegressor"]
