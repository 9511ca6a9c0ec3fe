"""A request to /predict: rows in any of the forms that a body can take."""

from app.api.replies.rendering import Rendered, render
from app.api.requests.body import Body
from app.api.schemas.predictions import PredictFields
from app.errors import ServiceError
from app.model.answers import Answer, Question
from app.model.table_model import TableModel
from app.serving.horizon import Labels
from app.serving.limits import check_horizon
from app.serving.offload import Weight
from app.serving.reading import Kept
from app.settings import Settings
from app.tables import ReadOptions, Table


class NativeEnquiry:
    def __init__(self, body: Body, in_path: str | None, as_csv: bool) -> None:
        self._body, self._in_path, self._as_csv = body, in_path, as_csv
        self._fields: PredictFields | None = None
        self._labels: Labels = {}
        self._kept: Kept = {}
        self.weight: Weight = body.weight

    @property
    def fields(self) -> PredictFields:
        """The fields are read when first needed, which for a large body is in a helper."""
        if self._fields is None:
            fields = self._body.fields(PredictFields)
            if self._in_path:
                fields.check_model(self._in_path)
            self._fields = fields
        return self._fields

    @property
    def question(self) -> Question:
        return self.fields.question

    def reference(self) -> str:
        """Return the reference of the model that is to answer."""
        if (reference := self.fields.model or self._in_path) is None:
            raise ServiceError(
                "missing_model", "Name the model in a `model` field, or post to /predict/NAME."
            )
        return reference

    def guess_rows(self, served: TableModel) -> int:
        return self.fields.horizon_rows(served) or self._body.guess_rows()

    def check_horizon(self, served: TableModel, settings: Settings) -> None:
        if rows := self.fields.horizon_rows(served):
            check_horizon(served, self.question, settings, rows, self._body.rows)

    def read(self, served: TableModel, settings: Settings) -> tuple[Table, ReadOptions]:
        table, options, self._labels, self._kept = self.fields.read(
            served, self._body.rows, settings, self._body.limits(settings)
        )
        return table, options

    def reply(self, served: TableModel, answer: Answer) -> Rendered:
        return render(served, answer, self.question, self._as_csv, self._labels, self._kept)
