"""The base of every part of an encoding."""

from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict

from core.numerics.arrays import Array


class Stored(BaseModel):
    """A part of a model file. It is validated when read, since the file may come from anywhere."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


@dataclass(frozen=True, eq=False)
class Lookups:
    """Hides cached arrays from `==`, which pydantic applies to all that a model has cached."""

    arrays: list[Array]
