import pytest

from core.components import COMPONENTS
from core.likelihoods import LIKELIHOODS
from tests.core.toys import Ripple, TwoHumps


@pytest.fixture
def listed_toys():
    """Add the toys' names to the two lists, which is all that a new kind needs."""
    COMPONENTS.append(Ripple)
    LIKELIHOODS.append(TwoHumps)
    yield
    COMPONENTS.remove(Ripple)
    LIKELIHOODS.remove(TwoHumps)
