"""A prediction, as arrays or as a frame."""

from collections.abc import Iterator, Sequence
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

from spgp_client._forks import no_fork
from spgp_client._replies import Document

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    import polars as pl
    from numpy.typing import NDArray

Array: TypeAlias = "NDArray[np.float64]"
Value = TypeVar("Value")


class _Output(Generic[Value]):
    """An attribute that is there if it was asked for, and otherwise says how to ask."""

    def __init__(self, request: str | None = None) -> None:
        self._request = request

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, prediction: object, owner: type) -> Value:
        # Outputs that came are in the instance's own dict, which is searched first.
        request = self._request or f'outputs=["{self._name}"]'
        raise AttributeError(f"`{self._name}` was not asked for. Predict with {request}.")


class Prediction:
    """The requested outputs for n rows, in the target's own units and the rows' order.

    Where NumPy is not installed, lists stand in for the arrays.
    """

    kept = _Output[dict[str, list[Any]]]('keep=["id"]')  # from column to its cells, as sent
    time = _Output["NDArray[Any]"]("horizon=12")  # [n]: numbers, or dates in ISO 8601
    # [n], or with several group columns a dict from column to [n]
    group = _Output[Any]("horizon=12, from a model with a `group`")
    mean = _Output[Array]()  # [n]
    variance = _Output[Array]()  # [n], of a new observation, noise included
    latent_variance = _Output[Array]()  # [n]
    lower = _Output[Array]("interval=0.9")  # [n]
    upper = _Output[Array]("interval=0.9")  # [n]
    quantiles = _Output[Array]("quantiles=[0.05, 0.95]")  # [n, levels]
    probabilities = _Output[Array]("below=[0, 10]")  # [n, values]
    covariance = _Output[Array]()  # [n, n]
    samples = _Output[Array]("samples=100")  # [draws, n]
    mean_gradient = _Output[dict[str, Array]]()  # from numeric column to [n]
    variance_gradient = _Output[dict[str, Array]]()

    def __init__(
        self,
        reply: Document,
        levels: Sequence[float] = (),
        index: Any = None,
        below: Sequence[float] = (),
    ) -> None:
        self.model: str = reply["model"]
        self.version: int = reply["version"]
        self.warnings: list[str] = reply["warnings"]
        self._levels = levels
        self._below = [float(bound) for bound in below]
        self._index = index
        self._outputs = [key for key in reply if isinstance(vars(Prediction).get(key), _Output)]
        for name in self._outputs:
            is_plain = name == "kept" or not _has_numpy()
            vars(self)[name] = reply[name] if is_plain else _as_arrays(reply[name])

    def __repr__(self) -> str:
        return f"<Prediction by {self.model}:{self.version}: {', '.join(self._outputs)}>"

    def to_dict(self) -> dict[str, Any]:
        """Return the server's reply, with arrays for its lists of numbers."""
        return {key: getattr(self, key) for key in ("model", "version", *self._outputs, "warnings")}

    def to_columns(self) -> dict[str, Any]:
        """Return every output as columns of a value a row, named as in the server's CSV."""
        answers, kept, first = dict(self._columns()), vars(self).get("kept", {}), {}
        for given, cells in kept.items():
            name = given
            while name in answers or (name != given and name in kept):
                name = f"kept_{name}"
            first[name] = cells
        return first | answers

    def to_pandas(self) -> "pd.DataFrame":
        """Return a frame with a row for each input row, under the index of a pandas input."""
        with no_fork:
            import pandas as pd

        return pd.DataFrame(self.to_columns(), index=self._index)

    def to_polars(self) -> "pl.DataFrame":
        """Return a Polars frame with a row for each input row."""
        with no_fork:
            import polars as pl

        return pl.DataFrame(self.to_columns(), strict=False)  # kept cells may be of mixed types

    def _group_columns(self, groups: dict[str, Any]) -> Iterator[tuple[str, Array]]:
        """Give each group column its own name, with `group_` before it if another has that."""
        taken = dict(self._columns(without=("kept", "group")))
        for given, values in groups.items():
            name = given
            while name in taken or (name != given and name in groups):
                name = f"group_{name}"
            yield name, values

    def _columns(self, without: Sequence[str] = ("kept",)) -> Iterator[tuple[str, Array]]:
        for name in (name for name in self._outputs if name not in without):
            value = getattr(self, name)
            if name == "group" and isinstance(value, dict):
                yield from self._group_columns(value)
                continue
            if isinstance(value, dict):
                stem, parts = name, list(value.items())
            elif name == "quantiles":
                stem, parts = "quantile", list(zip(self._levels, _transposed(value), strict=True))
            elif name == "probabilities":
                stem, parts = "below", list(zip(self._below, _transposed(value), strict=True))
            elif name in ("covariance", "samples"):
                stem, parts = name.removesuffix("s"), list(enumerate(value, 1))
            else:
                yield name, value
                continue
            yield from ((f"{stem}_{label}", column) for label, column in parts)


@cache
def _has_numpy() -> bool:
    return find_spec("numpy") is not None


def _transposed(rows: Any) -> Any:
    return [*map(list, zip(*rows, strict=True))] if isinstance(rows, list) else rows.T


def _as_arrays(value: Any) -> Any:
    with no_fork:
        import numpy as np

    if isinstance(value, dict):
        return {column: _as_arrays(slopes) for column, slopes in value.items()}
    is_text = bool(value) and isinstance(value[0], str)
    return np.array(value, dtype=np.str_ if is_text else np.float64)
