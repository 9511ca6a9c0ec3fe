"""`spgp suggest` asks a model where to measure next."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from app.cli import display, results
from app.cli.remote import ApiKey, AsJson, Exit, ModelReference, Url, connected, fail, flag


def suggest(
    model: ModelReference,
    goal: Annotated[
        Literal["minimize", "maximize", "explore"], flag("explore: where a run would teach most.")
    ],
    count: Annotated[int, flag("How many runs. Default: 1.")] = 1,
    bounds: Annotated[
        list[str] | None, flag("A column's range, or its levels. Repeatable.", metavar="A=LOW,HIGH")
    ] = None,
    fixed: Annotated[
        list[str] | None, flag("A value that cannot be chosen. Repeatable.", metavar="A=VALUE")
    ] = None,
    pending: Annotated[Path | None, flag("A table of the runs under way.")] = None,
    seed: Annotated[int | None, flag("Makes the search repeatable.")] = None,
    output: results.Output = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Say where to measure next, as CSV."""
    ranges = {
        name: [*map(_value, value.split(","))] if isinstance(value, str) else value
        for name, value in _by_column("--bounds", bounds).items()
    }
    values = {
        name: _value(value) if isinstance(value, str) else value
        for name, value in _by_column("--fixed", fixed).items()
    }
    results.protect(output, pending)
    under_way = (pending and _columns(pending)) or None
    with connected(url, api_key) as client:
        found = client.suggest(
            model, goal, count=count, bounds=ranges, fixed=values, pending=under_way, seed=seed
        )
    display.warn(found.warnings, err=True)
    columns = {name: [record[name] for record in found.records] for name in found.records[0]}
    for name, answers in (("mean", found.mean), ("variance", found.variance)):
        while name in columns:
            name = f"predicted_{name}"
        columns[name] = answers
    results.write(columns, found, output, as_json)


def _by_column(name: str, given: list[str] | None) -> dict[str, Any]:
    """Parse a flag's values into a mapping from column to value.

    Each is `column=value`, or a JSON object, which allows names with `=` and levels with commas.
    """
    pairs: dict[str, Any] = {}
    for text in given or ():
        with suppress(ValueError):
            if isinstance(document := json.loads(text), dict):
                pairs |= document
                continue
        column, equals, value = text.partition("=")
        if not equals:
            fail(f"{name} takes a column, `=` and its value, but got {text!r}.", Exit.USAGE)
        pairs[column] = value
    return pairs


def _value(text: str) -> Any:
    """Convert a plain number, and leave other text to the server: 007 and 1.50 may be levels."""
    with suppress(ValueError):
        if type(number := json.loads(text)) in (int, float) and str(number) == text.strip():
            return number
    return text.strip()


def _columns(path: Path) -> dict[str, list[Any]]:
    from app.tables import TableError, read_file

    try:
        table = read_file(path, filename=path.name)
    except OSError as error:
        fail(f"Cannot read {str(path)!r}: {error.strerror}.", Exit.USAGE)
    except TableError as error:
        if error.code == "empty_table":  # no run is under way
            return {}
        fail(f"In --pending: {error.detail}", Exit.USAGE)
    return {name: cells.as_sent() for name, cells in table.columns.items()}
