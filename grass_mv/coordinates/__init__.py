"""Stages I and III: from points to a linear space and back. One chart per file."""

from grass_mv.coordinates.householder import MV_HOUSEHOLDER
from grass_mv.coordinates.local import LOCAL
from grass_mv.coordinates.maxvol import MAXVOL
from grass_mv.coordinates.normal import NormalChart
from grass_mv.coordinates.protocol import SpanChart
from grass_mv.coordinates.smoothest import SMOOTHEST

CHARTS: dict[str, SpanChart] = {
    "mv-householder": MV_HOUSEHOLDER,
    "maxvol": MAXVOL,
    "local": LOCAL,
    "normal": NormalChart(),
    "smoothest": SMOOTHEST,
}
