"""Array types."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Work = NDArray[np.floating[Any]]  # of a block: float64, or float32 where that is safe
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
AnyWork = TypeVar("AnyWork", bound=Work)
