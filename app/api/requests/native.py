"""A request to /predict: rows in any of the forms that a body can take."""

from app.api.replies.rendering import Kept, Rendered, render
from app.api.requests.body import Body
from app.api.schemas.predictions import PredictFields
from app.errors import ServiceError
from app.serving.answers import Answer, Question, ServedModel
from app.serving.horizon import Labels, horizon_labels, horizon_rows
from app.serving.limits import check_prediction
from app.serving.offload import Weight
from app.settings import Settings
from app.tables import ReadOptions, Table, from_arrays
from app.tables.encoding.selection import resolve
from app.tables.messages import quoted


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
            if self._in_path and fields.model not in (None, self._in_path):
                raise ServiceError(
                    "contradictory_fields",
                    "`model` differs from the model in the path. Name it in one place.",
                )
            self._fields = fields
        return self._fields

    @property
    def question(self) -> Question:
        return self.fields.question

    def reference(self) -> str:
        """Name the model that is asked."""
        if (reference := self.fields.model or self._in_path) is None:
            raise ServiceError(
                "missing_model", "Name the model in a `model` field, or post to /predict/NAME."
            )
        return reference

    def guess_rows(self, served: ServedModel) -> int:
        horizon = self.fields.horizon
        return horizon_rows(served.encoding, horizon) if horizon else self._body.guess_rows()

    def check_horizon(self, served: ServedModel, settings: Settings) -> None:
        """Refuse any `horizon` that asks too much, which can be told without making its rows."""
        if not self.fields.horizon:
            return
        if self._body.has_rows:
            raise ServiceError(
                "contradictory_fields", "`horizon` takes the place of rows. Send one or the other."
            )
        check_prediction(served, self.question, self.guess_rows(served), settings)

    def read(self, served: ServedModel, settings: Settings) -> tuple[Table, ReadOptions]:
        if self.fields.horizon:
            return self._keeping(self._future(served, self.fields.horizon, settings)), ReadOptions()
        as_text = self.fields.keep or ()
        table = self._body.table(
            self.fields, settings, encoding=served.encoding, categorical=as_text
        )
        return self._keeping(table), self.fields.read_options

    def reply(self, served: ServedModel, answer: Answer) -> Rendered:
        return render(served, answer, self.question, self._as_csv, self._labels, self._kept)

    def _keeping(self, table: Table) -> Table:
        spellings = {resolve(table, "keep", [given])[0]: given for given in self.fields.keep or ()}
        for name, given in spellings.items():
            if table.columns[name].nested:
                raise ServiceError(
                    "invalid_field",
                    f"`keep` names {quoted(name)}, which holds lists, objects or bytes. Only text "
                    "and numbers can be sent back.",
                )
            self._kept[given] = self._body.cells_as_sent(table, name)
        return table

    def _future(self, served: ServedModel, horizon: int, settings: Settings) -> Table:
        self.check_horizon(served, settings)
        self._labels = horizon_labels(encoding := served.encoding, horizon)
        assert encoding.time
        names = [encoding.time.name, *filter(None, [encoding.group])][: len(self._labels)]
        return from_arrays(
            [*map(list, zip(*self._labels.values(), strict=True))],
            None,
            names,
            self._body.limits(settings),
        )
