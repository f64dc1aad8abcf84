"""Split the user's points, velocities and reduced matrices into samples, in any layout."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from grass_mv.arrays import Array, Tall, is_lazy, precision, working_type
from grass_mv.errors import and_others, read_each
from grass_mv.inputs.containers import naming_all, read_numbers, unwrap, wrong_kind

HERMITIAN = 1e-5
"""A square matrix that is this near to its adjoint is taken for a projector."""


def _is_cell_array(data: Any) -> bool:
    boxed = not is_lazy(data) and getattr(getattr(data, "dtype", None), "kind", "") == "O"
    return boxed and not all(map(np.isscalar, np.ravel(data)))


def split_samples(given: object, name: str) -> Any:
    """Return one numeric array, or a list of them for lists and MATLAB cell arrays."""
    data = unwrap(given)
    if hasattr(type(data), "shape") or hasattr(data, "__array__"):
        if not _is_cell_array(data):
            return read_numbers(data, name)
        data = np.atleast_1d(np.squeeze(np.asarray(data))).tolist()
    elif isinstance(data, str | bytes | Mapping) or not isinstance(data, Iterable) or is_lazy(data):
        raise wrong_kind(data, name, "Pass an array or a list of arrays.")
    return read_each(read_numbers, ((f"{name}[{i}]", sample) for i, sample in enumerate(data)))


def is_hermitian(matrix: Tall) -> bool:
    """Tell whether a square matrix could be a projector or a density matrix."""
    return bool(np.allclose(matrix, matrix.conj().T, atol=HERMITIAN))


def _samples_last(array: Tall, m: int) -> bool:
    """Tell an (n, p, m) stack from an (m, n, p) one. Where both fit, n ≥ p decides."""
    if array.ndim < 2 or array.shape[-1] != m:
        return False
    if array.shape[0] != m or array.ndim != 3:
        return array.shape[0] != m
    if array.shape[1] != m or is_lazy(array):
        return array.shape[1] < m
    return not is_hermitian(array[0])


def _check_count(samples: Sequence[Tall], m: int, name: str) -> None:
    if len(samples) != m:
        shape = f" (its shape is {samples.shape})" if hasattr(samples, "shape") else ""
        raise ValueError(
            f"There are {m} nodes, but {name} has {len(samples)} samples{shape}. "
            "Give one for each node."
        )


def split_points(
    points: object, m: int, shape: tuple[int, ...] | None = None, are_arrays: bool = False
) -> Sequence[Tall]:
    """Return the m points, all of one shape. A known `shape` settles an ambiguous layout.

    Points that `are_arrays` have no shape to tell by, so their first axis must count the samples.
    """
    samples = split_samples(points, "points")
    if not isinstance(samples, list):
        if not are_arrays and samples.shape[1:] != shape and _samples_last(samples, m):
            samples = samples.transpose(samples.ndim - 1, *range(samples.ndim - 1))
        if not samples.ndim:
            raise ValueError("points is one number, but must hold a sample for each node.")
    _check_count(samples, m, "points")
    first = samples[0].shape
    if isinstance(samples, list) and (odd := [i for i in range(m) if samples[i].shape != first]):
        # If most samples differ from the first, they are not the ones at fault.
        names = [f"points[{index}]" for index in odd] if 2 * len(odd) < m else []
        raise ValueError(and_others(_mismatch(odd[0], samples, are_arrays), names))
    return samples


def _mismatch(index: int, samples: Sequence[Tall], are_arrays: bool) -> str:
    first, other = samples[0].shape, samples[index].shape
    if not are_arrays and len(first) == len(other) == 2 and first[0] == other[0]:
        return (
            f"points[{index}] has {other[1]} columns, but points[0] has {first[1]}. All bases need "
            f"the same number: keep {max(x.shape[-1] for x in samples)} modes in every sample. "
            "Cutting all to the smallest number can cost most of the accuracy. With their singular "
            "values or eigenvalues, ModeInterpolator takes bases of different ranks."
        )
    cure = "Transpose one." if first == other[::-1] else "Bring all samples onto the same mesh."
    return f"points[{index}] has shape {other}, but points[0] has shape {first}. {cure}"


def split_velocities(
    velocities: object, m: int, d: int, shape: tuple[int, ...], are_arrays: bool = False
) -> list[Sequence[Tall]]:
    """Return, for each of d parameters, the m derivatives of points that have `shape`."""
    samples, full = split_samples(velocities, "velocities"), (d, *shape)
    allowed = [full, shape] if d == 1 else [full]
    from_matlab = [(*shape, d, m), (*shape, m)] if d == 1 else [(*shape, d, m)]
    if not (are_arrays or isinstance(samples, list)) and samples.shape in from_matlab:
        ambiguous = len(samples) == m and samples.shape[1:] in allowed
        if not ambiguous or (samples.ndim == 3 and _samples_last(samples, m)):
            samples = np.moveaxis(samples.reshape(*shape, d, m), (-1, -2), (0, 1))
    _check_count(samples, m, "velocities")
    for index, sample in enumerate(samples if isinstance(samples, list) else samples[:1]):
        if sample.shape not in allowed:
            raise ValueError(
                f"velocities[{index}] has shape {sample.shape}, but needs shape {allowed[-1]}: "
                "the derivative of the point as given, for each parameter."
            )
    if isinstance(samples, list):
        return [[sample.reshape(full)[axis] for sample in samples] for axis in range(d)]
    return [samples.reshape(m, *full)[:, axis] for axis in range(d)]


class Given(NamedTuple):
    """The user's small arrays, one for each node."""

    values: Array
    rounding: float
    """The relative precision that they came in."""


def named_terms(given: object, name: str) -> tuple[dict[str, Any], list[Any] | None]:
    """Return one argument or the entries of a dict by their names in errors, and the keys."""
    if not isinstance(given, Mapping) or hasattr(given, "shape"):  # A sparse matrix may be a dict.
        return {name: given}, None
    if not given:
        raise ValueError(f"{name} is an empty dict. Give it one entry at least.")
    return {f"{name}[{key!r}]": term for key, term in given.items()}, list(given)


def read_sides(two_sided: object, keys: list[Any] | None) -> list[bool | None]:
    """Return for each term whether it was said to be two-sided, or None."""
    wishes = [two_sided] * len(keys or [None])
    if isinstance(two_sided, Mapping):
        if unknown := [key for key in two_sided if key not in (keys or [])]:
            raise ValueError(f"two_sided has the key {unknown[0]!r}, but matrices has not.")
        wishes = [two_sided.get(key) for key in keys or [None]]
    if not all(wish is None or isinstance(wish, bool | np.bool_) for wish in wishes):
        raise TypeError(f"two_sided must be True, False or a dict of those, not {two_sided!r}.")
    return [None if wish is None else bool(wish) for wish in wishes]


def read_for_each_sample(given: object, name: str, m: int, p: int, most_axes: int) -> Given:
    """Return m finite arrays with p rows and up to `most_axes` axes, or MATLAB's stack of them."""
    samples = split_samples(given, name)
    if not isinstance(samples, list):
        samples = np.asarray(read_numbers(samples, name))
        if (
            samples.ndim > 1
            and samples.shape[:2] != (m, p)
            and (samples.shape[0], samples.shape[-1]) == (p, m)
        ):
            samples = np.moveaxis(samples, -1, 0)
    count = len(samples) if isinstance(samples, list) or samples.ndim else 1
    if count != m:
        raise ValueError(
            f"The curve has {m} samples, but {name} has {count}. Give one for each, in the order "
            "in which the nodes were given."
        )

    arrays = [np.atleast_1d(np.asarray(sample)) for sample in samples]
    allowed = f"({p}, {p}), ({p}, r) or ({p},)" if most_axes > 1 else f"({p},)"
    for index, array in enumerate(arrays):
        if array.ndim > most_axes or len(array) != p or not array.size:
            raise ValueError(
                f"{name}[{index}] has shape {array.shape}, but bases with {p} columns need "
                f"{allowed}."
            )
        if array.shape != arrays[0].shape:
            raise ValueError(
                f"{name}[{index}] has shape {array.shape}, but {name}[0] has {arrays[0].shape}."
            )
        if not np.isfinite(array).all():
            with naming_all((name, arrays)):
                raise ValueError(f"{name}[{index}] contains NaN or infinity. Recompute it.")
    dtypes = {array.dtype for array in arrays}
    return Given(np.array(arrays, working_type(*dtypes)), max(map(precision, dtypes)))
