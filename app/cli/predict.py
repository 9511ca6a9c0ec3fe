"""`spgp predict`"""

from pathlib import Path
from typing import Annotated

import typer

from app.cli import display, files, results
from app.cli.remote import ApiKey, AsJson, Exit, Url, connected, fail, flag
from spgp_client import NoAnswerError, NotFoundError
from spgp_client._fields import PredictFields

_OUTPUTS = "mean, variance, latent_variance, covariance, mean_gradient, variance_gradient"


def predict(
    context: typer.Context,
    model: Annotated[
        str, typer.Argument(help="name, name:3, name:alias, or an exported .npz file.")
    ],
    file: Annotated[
        str | None, typer.Argument(help="The table, or - for standard input.", show_default=False)
    ] = None,
    horizon: Annotated[int | None, flag("In place of a table: this many steps ahead.")] = None,
    series: Annotated[
        list[str] | None,
        flag(
            "With --horizon: only this series, as north/tea for two columns. Repeat for more.",
            metavar="NAME",
        ),
    ] = None,
    output: results.Output = None,
    keep: Annotated[
        list[str] | None, flag("Put these columns, such as ids, before the answers.", metavar="A,B")
    ] = None,
    interval: Annotated[
        float | None, flag("Add a central interval, as lower and upper.", metavar="0.9")
    ] = None,
    quantiles: Annotated[list[str] | None, flag("Add quantiles.", metavar="0.05,0.95")] = None,
    below: Annotated[
        list[str] | None, flag("Add the probability of at most each value.", metavar="0,10")
    ] = None,
    outputs: Annotated[
        list[str] | None, flag(f"Any of {_OUTPUTS}. Default: the first two.", metavar="A,B")
    ] = None,
    samples: Annotated[int | None, flag("Add this many joint draws.")] = None,
    seed: Annotated[int | None, flag("Makes the draws repeatable.")] = None,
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
    """Predict each row of a table, as CSV."""
    fields = files.request_fields(context, PredictFields)
    if series:  # a name may have commas
        fields["series"] = series
        if horizon is None:
            fail("--series picks the series of a --horizon. Give that too.", Exit.USAGE)
    if quantiles:
        wanted = "--quantiles takes numbers between 0 and 1, such as 0.05,0.95."
        fields["quantiles"] = _numbers(fields["quantiles"], wanted)
    if below:
        fields["below"] = _numbers(fields["below"], "--below takes numbers, such as 0,10.")
    if (file is None) == (horizon is None):
        fail("Give either a FILE of rows, or --horizon.", Exit.USAGE)
    results.protect(output, file, model)
    rows = files.source(file) if file else None
    # No model's name has a slash, but one on a server may end in .npz.
    if "/" in model or (model.endswith(".npz") and Path(model).is_file()):
        from app.cli.offline import predict_from_file

        prediction = predict_from_file(Path(model), rows, fields)
    else:
        with connected(url, api_key) as client:
            try:
                prediction = client.predict(model, rows, **fields)
            except (NoAnswerError, NotFoundError) as error:
                if model.endswith(".npz"):
                    error.add_note(f"Nor is there a file {model!r} here.")
                raise
    display.warn(prediction.warnings, err=True)
    results.write(prediction.to_columns(), prediction.to_dict(), output, as_json)


def _numbers(texts: list[str], wanted: str) -> list[float]:
    try:
        return [float(text) for text in texts]
    except ValueError:
        fail(wanted, Exit.USAGE)
