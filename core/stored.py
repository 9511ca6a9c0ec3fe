"""Checked access to a stored model's values, which may come from anywhere."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.data.rows import Rows
from core.errors import InvalidStateError
from core.numerics.arrays import Array, Indices

LARGEST_FACTOR = 1e40  # far above any fitted value, and low enough that no product overflows

Fields = Mapping[str, Any]
Arrays = dict[str, NDArray[Any]]


class State(NamedTuple):
    """What one part of a model stores: plain values for the header, and named arrays."""

    fields: dict[str, Any]
    arrays: Arrays


def nested(name: str, arrays: Arrays) -> Arrays:
    return {f"{name}.{key}": array for key, array in arrays.items()}


def dump_rows(rows: Rows) -> Arrays:
    parts = {"X": rows.X, "y": rows.y, "weight": rows.weight, "noise_sd": rows.noise_sd}
    return {name: array for name, array in parts.items() if array is not None}


class StoredArrays:
    """Checked access to the arrays whose names share a prefix."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]], prefix: str) -> None:
        self._arrays, self._prefix = arrays, prefix

    def __contains__(self, name: str) -> bool:
        return self._prefix + name in self._arrays

    def within(self, name: str) -> "StoredArrays":
        return StoredArrays(self._arrays, f"{self._prefix}{name}.")

    def indices(self, name: str, count: int | None, below: int) -> Indices:
        """A list of places under `below`, of any length unless `count` gives one."""
        array = self.raw(name)
        fits = array.dtype.kind == "i" and array.ndim == 1 and count in (None, len(array))
        require(
            fits and bool(((array >= 0) & (array < below)).all()),
            f"the array `{self._prefix}{name}` is not a list of the model's inputs",
        )
        return array.astype(np.intp)

    def raw(self, name: str) -> NDArray[Any]:
        require(name in self, f"the array `{self._prefix}{name}` is missing")
        return self._arrays[self._prefix + name]

    def floats(
        self, name: str, *shape: int | None, least: float = -np.inf, bound: float = LARGEST_FACTOR
    ) -> Array:
        """A finite array of this shape, where None stands for any positive length."""
        array, label = self.raw(name), f"the array `{self._prefix}{name}`"
        fits = array.ndim == len(shape) and all(
            size > 0 if wanted is None else size == wanted
            for size, wanted in zip(array.shape, shape, strict=True)
        )
        require(fits, f"{label} has the wrong shape, {array.shape}")
        require(array.dtype == np.float64, f"{label} is not float64")
        require(bool(np.isfinite(array).all()), f"{label} holds values that are not finite")
        in_range = not array.size or (max(least, -bound) <= array.min() and array.max() <= bound)
        require(bool(in_range), f"{label} holds values that are out of range")
        return np.ascontiguousarray(array)

    def rows(self, n_inputs: int, count: int | None = None, bound: float = LARGEST_FACTOR) -> Rows:
        X = self.floats("X", count, n_inputs, bound=max(bound, 1e70))
        weight, noise_sd = (
            self.floats(name, len(X), least=least, bound=bound) if name in self else None
            for name, least in (("weight", 1 / bound), ("noise_sd", 0.0))
        )
        return Rows(X, self.floats("y", len(X), bound=bound), (), weight, noise_sd)

    def factoring_bytes(self, name: str) -> int:
        """The memory that it takes to factor a covariance among as many rows as this array has."""
        return 4 * 8 * self.raw(name).size ** 2 if name in self else 0

    def lower_triangle(self, name: str, size: int) -> Array:
        array = self.floats(name, size, size)
        require(not np.triu(array, 1).any(), f"`{self._prefix}{name}` is not lower triangular")
        return array


def number(fields: Fields, name: str, least: float, most: float) -> float:
    value = fields[name]
    require(type(value) in (int, float) and least <= value <= most, f"`{name}` is out of range")
    return float(value)


def flag(value: object, name: str) -> bool:
    require(type(value) is bool, f"`{name}` is neither true nor false")
    return bool(value)


def positive(fields: Fields, name: str) -> float:
    return number(fields, name, 1 / LARGEST_FACTOR, LARGEST_FACTOR)


def require(condition: bool, fault: str) -> None:
    if not condition:
        raise invalid(fault)


def invalid(fault: str) -> InvalidStateError:
    return InvalidStateError(f"The model's numbers are not valid: {fault}.")
