"""`spgp evaluate` and `spgp append`, which take rows with their true targets."""

from typing import Annotated

import typer

from app.cli import files
from app.cli.display import say, show_json, show_table, warn
from app.cli.jobs import Quiet, Timeout, Wait, see_to
from app.cli.remote import ApiKey, AsJson, ModelReference, Url, connected, flag
from spgp_client._fields import ReadFields

Target = Annotated[
    list[str] | None, flag("The true values, if not named as in training.", metavar="COLUMN")
]


def evaluate(
    context: typer.Context,
    model: ModelReference,
    file: files.TableFile,
    target: Target = None,
    delimiter: files.Delimiter = None,
    decimal: files.DecimalMark = None,
    encoding: files.Charset = None,
    date_format: files.DateFormat = None,
    sheet: files.Sheet = None,
    header: files.Header = None,
    missing_values: files.MissingValues = None,
    earliest_year: files.EarliestYear = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Score a model on labelled rows."""
    fields = files.request_fields(context, ReadFields)
    with connected(url, api_key) as client:
        scores = client.evaluate(model, files.source(file), files.one_target(target), **fields)
    if as_json:
        show_json(scores)
        return
    say(f"{scores.model}:{scores.version} on {scores.rows:,} rows.")
    errors = {"RMSE": scores.rmse, "MAE": scores.mae, "CRPS": scores.crps, "NLPD": scores.nlpd}
    rest = {"R²": scores.r2, "Inside the 90% interval": f"{scores.coverage:.0%}"}
    show_table(["Score", "Value"], (errors | rest).items())
    warn(scores.warnings, err=True)


def append(
    context: typer.Context,
    model: ModelReference,
    file: files.TableFile,
    target: Target = None,
    delimiter: files.Delimiter = None,
    decimal: files.DecimalMark = None,
    encoding: files.Charset = None,
    date_format: files.DateFormat = None,
    sheet: files.Sheet = None,
    header: files.Header = None,
    missing_values: files.MissingValues = None,
    earliest_year: files.EarliestYear = None,
    wait: Wait = True,
    timeout: Timeout = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Add labelled rows to a model, which gives a new version."""
    fields = files.request_fields(context, ReadFields)
    with connected(url, api_key) as client:
        job = client.submit_append(model, files.source(file), files.one_target(target), **fields)
        see_to(client, job, context)
