"""The names of all arrays that each format version before the fourth could write."""

_ALWAYS = {
    *("format_version", "header", "nodes", "pieces", "data", "gauges", "estimates", "worst"),
    *("jumps", "geometric_condition", "neighbour_angles", "figures"),
}
_SINCE_2 = {
    *("positions", "sources", "periods", "logarithmic", "samples", "patches", "references"),
    *("factors", "tables", "twist", "probes", "interactions"),
    *("operators", "operator_of", "two_sided"),
}
_SINCE_3 = {"knees", "cells", "gaps", "near_nodes", "mixings", "denominators", "layout", "peaks"}

OLD_MEMBERS = {
    1: _ALWAYS | {"order", "grams", "rows"},
    2: _ALWAYS | _SINCE_2,
    3: _ALWAYS | _SINCE_2 | _SINCE_3,
}
