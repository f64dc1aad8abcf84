"""Turn the header and arrays of an earlier format version into those of the current one.

Nothing here builds a curve or a spectrum, so those are free to change.
"""

import re
from typing import Any

import numpy as np

from grass_mv.arrays import Tall
from grass_mv.storage.checks import checksum, expect, expect_listed
from grass_mv.storage.legacy import version1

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
"""Versions 1 to 3 did not list their arrays in the header, and could write only these."""
ADDED_FIELDS = {
    "names": None,
    "named_scales": None,
    "details": None,
    "changing": False,
    "skips_unsampled": False,
    "has_plain_operator": False,
}
"""A header that lacks one of these fields means this value."""


@np.errstate(all="ignore")
def _amplified_estimate(model: str | None, members: dict[str, Tall]) -> dict[str, Tall]:
    """Multiply in the amplification towards poles, which versions 3 and 4 stored as "peaks"."""
    peaks = members.pop("peaks")
    expect(peaks.shape == members["estimates"].shape, "estimates")
    amplification = np.maximum(peaks, peaks**2)
    estimates = members["estimates"] * amplification
    if model == "rational":  # Its factors scaled an estimate of its own, which is gone.
        return {"estimates": estimates}
    if model == "equation":  # Its factors scaled the predicted standard deviation.
        expect(members["factors"].shape == peaks.shape, "estimates")
        amplification = estimates / members["factors"]
    return {"estimates": estimates, "amplification": amplification}


def _end_of_spectrum(header: dict[str, Any], members: dict[str, Tall]) -> dict[str, Any]:
    """Return `which` and `sigma`, as far as the stored order of the end tells them."""
    (key, descends, _), origin = header["end"], complex(members["points"][4])
    if header["has_window"] or origin:
        return {"which": None, "sigma": [origin.real, origin.imag] if origin else None}
    letter = {"real": "A" if np.isrealobj(members["values"]) else "R", "size": "M"}.get(key, "I")
    return {"which": ("L" if descends else "S") + letter, "sigma": None}


def upgrade(
    version: int, header: dict[str, Any], members: dict[str, Tall]
) -> tuple[dict[str, Any], dict[str, Tall]]:
    """Check what only this version can show of damage, and return the current form."""
    if version in OLD_MEMBERS:
        names = {re.sub(r"_\d+$", "", name) for name in members}
        expect(names <= OLD_MEMBERS[version] and "members" not in header, "members")
        expect(version == 1 or header["checksum"] == checksum(header), "header's fields")
    else:
        expect_listed(header, members)
    if version == 1:
        header, members = version1.upgrade(header, members)

    header = ADDED_FIELDS | header
    members.setdefault("knees", np.zeros(members["logarithmic"].shape))
    if header.get("model") == "spectrum":
        return header | _end_of_spectrum(header, members), members
    if fingerprint := header.setdefault("fingerprint", header["manifold"]):
        header["fingerprint"] = fingerprint.replace(chr(0xD7), "x")  # A multiplication sign.
    if "peaks" in members:
        members |= _amplified_estimate(header.get("model"), members)
    return header, members
