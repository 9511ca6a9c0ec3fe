"""What a fit has worked out, kept so that a second try can replay it in place of computing it.

A search is deterministic. So a try that is handed the results of the costly steps takes the
decisions of the first, reaches the place where that one ended, and gives the same model.
"""

import hashlib
import threading
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from core.numerics.arrays import Array


class Journal:
    """Results by the fingerprints of their steps. Any thread may use it."""

    def __init__(self, earlier: Mapping[str, Array] | None = None) -> None:
        self._earlier = earlier or {}
        self._new: dict[str, Array] = {}
        self._lock = threading.Lock()

    def recall(self, key: str) -> Array | None:
        return self._earlier.get(key)

    def record(self, key: str, *parts: ArrayLike) -> None:
        entry = np.concatenate([np.ravel(part) for part in parts], dtype=np.float64)
        with self._lock:
            self._new[key] = entry

    def take_new(self) -> dict[str, Array]:
        """The entries since the last call, for whoever stores them."""
        with self._lock:
            new, self._new = self._new, {}
        return new


def fingerprint(*facts: object) -> str:
    """A key for a step. Floats are rounded, since another processor's sums end in other digits."""
    text = repr([f"{fact:.9g}" if isinstance(fact, float) else fact for fact in facts])
    return hashlib.blake2b(text.encode(), digest_size=12).hexdigest()
