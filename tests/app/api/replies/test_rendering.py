import json
import tracemalloc

from numpy.testing import assert_array_equal

from app.api.replies.rendering import stream_parameters
from app.serving.answers import ServedModel
from app.tables import ColumnChoices, fit_encoding, from_records
from core.options import FitOptions
from core.search.training import train
from tests.support.api import flats


def test_parameters_are_written_in_far_less_memory_than_the_model_takes():
    def encoded(rows):
        return fit_encoding(from_records(flats(rows)), ColumnChoices("price"), coded=False)

    small = encoded(30)
    model, _ = train(small.rows, FitOptions(method="exact", max_iterations=2))
    served = ServedModel(model.append(encoded(1200).rows), small.encoding)
    factor = served.model.members[0].process.predictor.variance_factor

    tracemalloc.start()
    size = sum(map(len, stream_parameters(served)))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    assert peak < factor.nbytes / 3 < size
    (member,) = json.loads(b"".join(stream_parameters(served)))["members"]
    assert_array_equal(member["variance_factor"], factor)
