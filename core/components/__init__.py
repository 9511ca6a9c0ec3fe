"""The parts whose sum is a member's latent function.

To add one, subclass `ResidualComponent` in a file of its own and list it in `COMPONENTS`. Model
files then hold it, the search on large tables tries it, and the tests of every component run on it.
"""

from core.components.base import Component
from core.components.drift.component import Drift
from core.components.gp.component import GaussianProcess
from core.components.neighbours.component import NeighbourGP
from core.components.time_series.component import TimeSeries
from core.components.white_noise import WhiteNoise

COMPONENTS: list[type[Component]] = [WhiteNoise, GaussianProcess, NeighbourGP, TimeSeries]
RETIRED: list[type[Component]] = [Drift]  # that only stored models have
