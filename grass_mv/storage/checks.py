"""Refuse a file whose parts contradict each other."""

import json
import zlib
from collections.abc import Iterable
from typing import Any


def expect(condition: object, part: str) -> None:
    """Refuse a file unless `condition` holds."""
    if not condition:
        raise ValueError(f"it is damaged: its {part} do not fit the rest")


def checksum(header: dict[str, Any]) -> int:
    """Some fields could change without contradicting any array, and give another curve."""
    return zlib.crc32(json.dumps({**header, "checksum": None}, sort_keys=True).encode())


def expect_listed(header: dict[str, Any], members: Iterable[str]) -> None:
    """Refuse a changed header, and a changed name, which would hide an optional array."""
    expect(sorted(members) == header["members"], "members")
    expect(header["checksum"] == checksum(header), "header's fields")
