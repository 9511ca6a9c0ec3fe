"""`spgp predict`"""

import csv
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TextIO

import typer

from app.cli import display, files
from app.cli.remote import ApiKey, AsJson, Exit, ModelReference, Url, connected, fail, flag
from spgp_client import Prediction
from spgp_client._fields import PredictFields
from spgp_client._terminal import printable

# Where a spreadsheet splits lines at semicolons, a formula could also start inside a text.
_FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[=+\-@])")
_OUTPUTS = "mean, variance, latent_variance, covariance, mean_gradient, variance_gradient"


def predict(
    context: typer.Context,
    model: ModelReference,
    file: Annotated[
        str | None, typer.Argument(help="The table, or - for standard input.", show_default=False)
    ] = None,
    horizon: Annotated[int | None, flag("In place of a table: this many steps ahead.")] = None,
    output: Annotated[
        Path | None, flag("Write to this file, not to standard output.", "--output", "-o")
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
    if quantiles:
        wanted = "--quantiles takes numbers between 0 and 1, such as 0.05,0.95."
        fields["quantiles"] = _numbers(fields["quantiles"], wanted)
    if below:
        fields["below"] = _numbers(fields["below"], "--below takes numbers, such as 0,10.")
    if (file is None) == (horizon is None):
        fail("Give either a FILE of rows, or --horizon.", Exit.USAGE)
    if file and output and output.exists() and Path(file).exists() and output.samefile(file):
        fail("--output is the table itself, which would be lost. Name another file.", Exit.USAGE)
    with connected(url, api_key) as client:
        prediction = client.predict(model, files.source(file) if file else None, **fields)
    display.warn(prediction.warnings, err=True)
    with _writing(output) as stream:
        if as_json:
            stream.write(display.as_json(prediction.to_dict()))
        else:
            _write_csv(prediction, stream)


def _numbers(texts: list[str], wanted: str) -> list[float]:
    try:
        return [float(text) for text in texts]
    except ValueError:
        fail(wanted, Exit.USAGE)


@contextmanager
def _writing(output: Path | None) -> Iterator[TextIO]:
    if output is None or str(output) == "-":
        yield sys.stdout
        return
    try:
        with output.open("w", encoding="utf-8", newline="") as file:
            yield file
    except OSError as error:
        fail(f"Cannot write {str(output)!r}: {error.strerror}.", Exit.USAGE)


def _write_csv(prediction: Prediction, stream: TextIO) -> None:
    columns = prediction.to_columns()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    cells = (
        [*map(_inert, values.tolist())] if values.dtype.kind == "U" else values.tolist()
        for values in columns.values()
    )
    writer.writerows(zip(*cells, strict=True))


def _inert(text: str) -> str:
    return _FORMULA_START.sub(r"\1'", printable(text))
