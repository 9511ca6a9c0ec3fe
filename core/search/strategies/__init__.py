"""The ways to get from a problem to a model. A table gets the first in the list that it can."""

from core.search.strategies.base import Strategy
from core.search.strategies.large_tables import LargeTables
from core.search.strategies.paper import Paper
from core.search.strategies.series import Series
from core.search.strategies.small_tables import SmallTables

STRATEGIES: list[Strategy] = [Paper(), Series(), SmallTables(), LargeTables()]
