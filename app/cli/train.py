"""`spgp train`. The server checks the fields and holds their defaults."""

from typing import Annotated, Any

import typer

from app.cli import files
from app.cli.jobs import Quiet, Timeout, Wait, see_to
from app.cli.remote import ApiKey, AsJson, Exit, Url, connected, fail, flag
from spgp_client._fields import TrainFields


def _columns(description: str, metavar: str = "A,B") -> Any:
    return flag(description, panel="Columns", metavar=metavar)


def _model(description: str, metavar: str | None = None) -> Any:
    return flag(description, panel="The model (chosen for you unless given)", metavar=metavar)


def train(
    context: typer.Context,
    file: Annotated[str | None, typer.Argument(help=files.FORMATS)] = None,
    source: Annotated[
        str | None, flag("In place of FILE: a folder or s3:// address that the server reads.")
    ] = None,
    target: Annotated[list[str] | None, flag("The column to predict.", metavar="COLUMN")] = None,
    name: Annotated[str | None, flag("The model's name. One in use gets a new version.")] = None,
    features: Annotated[list[str] | None, _columns("Predict from these alone.")] = None,
    ignore: Annotated[list[str] | None, _columns("Leave these out.")] = None,
    categorical: Annotated[list[str] | None, _columns("Read these as categories.")] = None,
    weight: Annotated[str | None, _columns("How much each row counts.", "COLUMN")] = None,
    noise_sd: Annotated[
        str | None, _columns("Each row's known error, as an s.d.", "COLUMN")
    ] = None,
    group: Annotated[list[str] | None, _columns("What tells series, or groups, apart.")] = None,
    time: Annotated[str | None, _columns("What orders the rows.", "COLUMN")] = None,
    holidays: Annotated[
        str | None, _columns("Learn the effects of a country's holidays.", "US|DE-BY")
    ] = None,
    target_min: Annotated[float | None, _model("The target is never below this.")] = None,
    target_max: Annotated[float | None, _model("The target is never above this.")] = None,
    target_shape: Annotated[
        str | None, _model("auto, or gaussian to find no bounds or tails.")
    ] = None,
    effort: Annotated[str | None, _model("fast, normal or thorough.")] = None,
    method: Annotated[
        str | None, _model("auto, spgp, spgp-dr, spgp-hs, spgp-dr-hs, spgp-pca or exact.")
    ] = None,
    pseudo_inputs: Annotated[int | None, _model("How many points summarise the table.")] = None,
    dimensions: Annotated[int | None, _model("The size of the projection.")] = None,
    objective: Annotated[str | None, _model("fitc or vfe.")] = None,
    kernel: Annotated[str | None, _model("rbf, matern52 or matern32.")] = None,
    noise_function: Annotated[bool | None, _model("Learn how the noise varies.")] = None,
    regularize: Annotated[bool | None, _model("Priors and early stopping.")] = None,
    target_transform: Annotated[str | None, _model("none or log.")] = None,
    log_offset: Annotated[float | None, _model("The a in log(y + a).")] = None,
    holdout: Annotated[str | None, _model("random, or last for rows in time order.")] = None,
    restarts: Annotated[int | None, _model("How many starting points to try.")] = None,
    max_iterations: Annotated[int | None, _model("For each fit.")] = None,
    time_limit: Annotated[float | None, _model("Then keep the best fit so far.", "SECONDS")] = None,
    seed: Annotated[int | None, _model("The same seed gives the same model.")] = None,
    keep_rows: Annotated[
        bool | None, _model("Let the model hold training rows, which makes it more accurate.")
    ] = None,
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
    """Fit a model to a table."""
    if (file is None) == (source is None):
        fail("Give either a FILE of rows, or --source.", Exit.USAGE)
    with connected(url, api_key) as client:
        fields = files.request_fields(context, TrainFields)
        if group:  # only the table can tell whether a comma is part of a column's name
            fields["group"] = group[0] if len(group) == 1 else group
        rows = None if file is None else files.source(file)
        job = client.submit_training(rows, files.one_target(target), **fields)
        see_to(client, job, context)
