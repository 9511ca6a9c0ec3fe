import numpy as np

from app.model.table_model import TableModel
from app.tables import ColumnChoices, fit_encoding, from_records
from core.options import FitOptions
from tests.support.api import flats


def test_one_object_fits_appends_saves_loads_and_predicts():
    table = from_records(flats(40))
    encoded = fit_encoding(table, ColumnChoices("price"), coded=False)
    options = FitOptions(method="exact", max_iterations=5)
    encoding = encoded.encoding.model_dump(mode="json")
    fitted = TableModel.fit(encoded.rows, encoding, options, warnings=["a note"])
    later = from_records(flats(50)[40:])
    appended = fitted.append(fitted.encoding.encode_labelled(later).rows, parent="flats:1")
    loaded = TableModel.load(appended.save())

    card = loaded.card
    assert (card.rows, card.appended_rows, card.parent) == (50, 10, "flats:1")
    assert (card.warnings[0], fitted.card.rows) == ("a note", 40)
    before, after, again = (m.predict(later).values["variance"] for m in (fitted, appended, loaded))
    assert (after < before).all()
    np.testing.assert_allclose(again, after)
