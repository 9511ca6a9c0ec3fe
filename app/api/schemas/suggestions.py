"""The request for where to measure next, and its reply."""

from typing import Annotated, Any

from pydantic import Field

from app.api.schemas.replies import Reply
from app.api.schemas.rows import Fields, Seed
from app.serving.suggestions import Wish
from app.tables.encoding.decoding import Cell
from core.experiments.acquisition import Goal


class SuggestFields(Fields):
    goal: Goal
    """`explore` looks for where a run would teach most."""
    count: Annotated[int, Field(ge=1, le=100)] = 1
    """How many runs to suggest. They all differ from each other."""
    bounds: dict[str, Annotated[list[Cell], Field(min_length=1, max_length=10_000)]] = Field(
        default={}
    )
    """Each column's `[low, high]`, or its allowed values; by default as in training."""
    fixed: dict[str, Cell] = Field(default={})
    """The value of each column that the search may not change."""
    pending: Annotated[list[dict[str, Any]], Field(max_length=200)] = Field(default=[])
    """The records of runs that are under way."""
    seed: Seed | None = None

    @property
    def wish(self) -> Wish:
        return Wish(self.goal, self.count, self.bounds, self.fixed, self.pending, self.seed)


class Suggestions(Reply):
    model: str
    version: int
    records: list[dict[str, Cell]]
    """The runs to make, the most promising first."""
    mean: list[float]
    variance: list[float]
    """The variance of a new observation at each run."""
    warnings: list[str]
