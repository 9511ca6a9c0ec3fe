import pytest

from app.serving.answers import ServedModel
from app.tables import Encoding
from models_store.model_file import read_model_file


@pytest.fixture
def served(model_file):
    stored = read_model_file(model_file)
    return ServedModel(stored.model, Encoding.model_validate(stored.card.encoding))
