"""Name the samples that are not finite at once, so that the user mends them in one go."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from grass_mv.arrays import Tall
from grass_mv.errors import listed

LONGEST_LIST = 12
"""A longer list of samples is cut short."""


def _describe(name: str, samples: Sequence[Tall]) -> str:
    """Return what is not finite in some samples, or an empty string."""
    masks = [~np.isfinite(sample) for sample in samples]
    always, text = np.zeros((), bool), ""
    if len(masks) > 1 and len({mask.shape for mask in masks}) == 1:
        always = np.asarray(sum(masks) == len(masks))
    if always.any() and not always.all():
        first = ", ".join(map(str, np.argwhere(always)[0]))
        are_rows = always.ndim == 2 and (always.any(axis=1) == always.all(axis=1)).all()
        text = (
            f"{always.sum()} of the {always.size} entries, the first at [{first}], "
            f"{'is' if always.sum() == 1 else 'are'} NaN or infinite in all {name}. That is a "
            "mask, and no failed run. Drop those entries from every sample, or for bases their "
            f"rows: keep = np.isfinite({name}[0]){'.all(axis=1)' * bool(are_rows)}, and then "
            f"[x[keep] for x in {name}]. "
        )
        masks = [mask & ~always for mask in masks]
    failed = [f"{name}[{index}]" for index, mask in enumerate(masks) if mask.any()]
    if len(failed) == 1:
        text += f"{failed[0]} contains NaN or infinity. Recompute that sample or leave it out. "
    elif failed:
        is_most = len(failed) > len(masks) / 2 and not all(x.all() for x in masks if x.any())
        if (more := len(failed) - LONGEST_LIST) > 0:
            failed[LONGEST_LIST:] = [f"{more} more"]
        cure = "Recompute them or leave them out. "
        if is_most:
            cure = (
                "Leaving them out would leave too few. Fill those entries in, or fit each entry by "
                "itself on the nodes where it is finite. "
            )
        text += f"{listed(failed)} contain NaN or infinity. {cure}"
    return text


@contextmanager
def naming_all(*parts: tuple[str, Sequence[Tall]]) -> Iterator[None]:
    """If reading some named samples fails, look through all of them for NaN and infinity."""
    try:
        yield
    except ValueError as error:
        if "NaN" not in str(error):
            raise
        found = "".join(dict.fromkeys(_describe(name, samples) for name, samples in parts))
        if found.count("contains") == 1 and "mask" not in found and "[" in str(error):
            raise  # The first fault is the only one, and may be named more exactly.
        raise (ValueError(found.strip()) if found else error) from None
