"""What each route does with its rows: plain functions, which may run in a helper process."""

from dataclasses import asdict
from typing import NamedTuple

import orjson

from app.api.requests.body import Body
from app.api.schemas.models import Evaluation, KeptRows
from app.api.schemas.rows import LabelledFields, PreviewFields
from app.api.schemas.suggestions import SuggestFields, Suggestions
from app.api.schemas.training import TrainFields
from app.errors import ServiceError
from app.jobs.tasks import SourceTask
from app.model.costs import incomplete_rows
from app.model.table_model import TableModel
from app.serving.horizon import next_steps
from app.serving.kept_rows import shown_rows
from app.serving.limits import check_evaluation, check_suggestion
from app.serving.series import series_in_query
from app.serving.suggestions import suggest_rows
from app.settings import Settings
from app.sources.access import permitted
from app.tables import (
    ColumnChoices,
    EncodedRows,
    Encoding,
    Preview,
    check_holidays,
    fit_encoding,
    preview,
)
from core.options import FitOptions, check_options, check_problem
from models_store.names import check_name


class Training(NamedTuple):
    name: str | None
    rows: EncodedRows | SourceTask
    options: FitOptions


def read_training(body: Body, settings: Settings) -> Training:
    """Read a training request and find whatever could fail its job, the cheapest checks first."""
    fields = body.fields(TrainFields)
    options = fields.fit_options(settings.keep_rows)
    if fields.name is not None:
        check_name(fields.name)
    check_options(options, settings.fit_limits)
    choices = ColumnChoices(**{name: getattr(fields, name) for name in vars(ColumnChoices())})
    check_holidays(choices, coded=(coded := options.method == "auto"))
    if fields.source:
        return Training(
            fields.name, _source_task(body, fields, choices, options, settings), options
        )
    table = body.table(fields, settings, target=fields.target, categorical=choices.as_text)
    encoded = fit_encoding(table, choices, fields.read_options, body.limits(settings), coded=coded)
    check_problem(encoded.rows, options, settings.fit_limits)
    return Training(fields.name, encoded, options)


def _source_task(
    body: Body, fields: TrainFields, choices: ColumnChoices, options: FitOptions, settings: Settings
) -> SourceTask:
    """Describe a job on a source. The worker opens its files, which the API may not see."""
    source = permitted(fields.source or "", settings.sources)
    if body.rows.has_rows:
        raise ServiceError(
            "contradictory_fields", "`source` takes the place of rows. Send one or the other."
        )
    if not fields.target:
        raise ServiceError("missing_target", "Name the source's column to predict in `target`.")
    return SourceTask(
        source=source,
        choices=asdict(choices),
        read_options=asdict(fields.read_options),
        table_limits=asdict(body.limits(settings)),
        limits=settings.fit_limits,
        options=options,
    )


def read_labelled(
    body: Body, encoding: Encoding, settings: Settings, appending: bool = False
) -> EncodedRows:
    fields = body.fields(LabelledFields)
    table = body.table(fields, settings, encoding=encoding, target=fields.target)
    encoding = encoding.admitting(table) if appending else encoding
    return encoding.encode_labelled(table, fields.read_options, fields.target)


def evaluate_rows(served: TableModel, body: Body, settings: Settings) -> Evaluation:
    encoded = read_labelled(body, served.encoding, settings)
    check_evaluation(served, len(encoded.rows), settings, incomplete_rows(encoded.uncertainty))
    scores, warnings = served.evaluate(encoded)
    return Evaluation(
        model=served.name,
        version=served.version,
        **asdict(scores),
        warnings=[*encoded.warnings, *warnings],
    )


def suggest_runs(served: TableModel, body: Body, settings: Settings) -> Suggestions:
    wish = body.fields(SuggestFields).wish
    check_suggestion(wish.seconds(served), settings)
    records, mean, variance, warnings = suggest_rows(served, wish)
    return Suggestions(
        model=served.name,
        version=served.version,
        records=records,
        mean=mean.tolist(),
        variance=variance.tolist(),
        warnings=warnings,
    )


def sample_kept_rows(served: TableModel, limit: int, series: str | None) -> KeptRows:
    named = None if series is None else series_in_query(served.encoding, series)
    records, y = shown_rows(served, limit, named)
    return KeptRows(model=served.name, version=served.version, records=records, y=y)


def list_future(served: TableModel, horizon: int, series: list[str] | None) -> bytes:
    """Return the JSON of a `Future`, which may be too long to build as one."""
    encoding = served.encoding
    named = [series_in_query(encoding, text) for text in series] if series else None
    table, labels = next_steps(encoding, horizon, named)
    group = labels.get("group")
    cells = [labels["time"], *(group.values() if isinstance(group, dict) else [group])]
    columns = dict(zip(table.names, cells, strict=False))
    names = {"model": served.name, "version": served.version}
    return orjson.dumps(names | {"columns": columns, "warnings": table.warnings})


def preview_rows(body: Body, settings: Settings) -> Preview:
    fields = body.fields(PreviewFields)
    categorical = fields.categorical or ()
    table = body.table(fields, settings, categorical=categorical)
    return preview(table, fields.read_options, categorical=categorical)
