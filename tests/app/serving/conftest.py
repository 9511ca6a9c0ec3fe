import pytest

from app.model.table_model import TableModel


@pytest.fixture
def served(model_file):
    return TableModel.load(model_file)
