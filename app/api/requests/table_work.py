"""What each route does with its rows: plain functions, which may run in a helper process."""

from dataclasses import asdict
from typing import NamedTuple

from app.api.requests.body import Body
from app.api.schemas.models import Evaluation
from app.api.schemas.rows import LabelledFields, PreviewFields
from app.api.schemas.training import TrainFields
from app.serving.answers import ServedModel, evaluate
from app.settings import Settings
from app.tables import ColumnChoices, EncodedRows, Encoding, Preview, fit_encoding, preview
from core.options import FitOptions, check_options, check_problem
from models_store.names import check_name


class Training(NamedTuple):
    name: str | None
    encoded: EncodedRows
    options: FitOptions


def read_training(body: Body, settings: Settings) -> Training:
    """Whatever could fail the job is found here, the cheapest checks first."""
    fields = body.fields(TrainFields)
    options = fields.fit_options(settings.keep_rows)
    if fields.name is not None:
        check_name(fields.name)
    check_options(options, settings.fit_limits)
    as_text = [*(fields.categorical or ()), *filter(None, [fields.group])]
    table = body.table(fields, settings, target=fields.target, categorical=as_text)
    choices = ColumnChoices(**{name: getattr(fields, name) for name in vars(ColumnChoices())})
    limits, coded = body.limits(settings), options.method == "auto"
    encoded = fit_encoding(table, choices, fields.read_options, limits, coded=coded)
    check_problem(encoded.rows, options, settings.fit_limits)
    return Training(fields.name, encoded, options)


def read_labelled(
    body: Body, encoding: Encoding, settings: Settings, appending: bool = False
) -> EncodedRows:
    fields = body.fields(LabelledFields)
    table = body.table(fields, settings, encoding=encoding, target=fields.target)
    encoding = encoding.admitting(table) if appending else encoding
    return encoding.encode_labelled(table, fields.read_options, fields.target)


def evaluate_rows(served: ServedModel, body: Body, settings: Settings) -> Evaluation:
    encoded = read_labelled(body, served.encoding, settings)
    scores, warnings = evaluate(served, encoded)
    return Evaluation(
        model=served.name,
        version=served.version,
        **asdict(scores),
        warnings=[*encoded.warnings, *warnings],
    )


def preview_rows(body: Body, settings: Settings) -> Preview:
    fields = body.fields(PreviewFields)
    categorical = fields.categorical or ()
    table = body.table(fields, settings, categorical=categorical)
    return preview(table, fields.read_options, categorical=categorical)
