"""Checks a request's fields, whether they came as JSON values or as text."""

import difflib
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

from pydantic import BaseModel, ValidationError

from app.errors import ServiceError
from app.tables import ONE_TARGET
from app.tables.options import comma_separated
from models_store.names import quoted

Schema = TypeVar("Schema", bound=BaseModel)

MAX_FAULTS = 5
_JSON_NAMES = re.compile(r'\s*\[\s*["\]]')
# Pydantic would give a fault for each form that these fields can take.
_FORMS = {
    "group": "the name of a column, or a list of up to 100 names",
    "series": "a list of at least one series, each a value, a list of values or an object of them",
}


def check_fields(
    schema: type[Schema], values: Mapping[str, Any], texts: Iterable[tuple[str, str]] = ()
) -> Schema:
    """Check the fields. `values` come from JSON and must have their types; `texts` are parsed."""
    given = {name: _integer_if_exact(value) for name, value in values.items() if value is not None}
    try:
        if not (given or texts):
            return cast(Schema, _defaults(schema))
        if texts:
            converted = schema.model_validate(_gather(schema, texts, taken=given))
            given |= converted.model_dump(exclude_unset=True)
        return schema.model_validate(given, strict=True)
    except ValidationError as error:
        raise refusal(error.errors(), schema.model_fields) from None


def refusal(faults: Iterable[Mapping[str, Any]], known: Iterable[str] = ()) -> ServiceError:
    """Join Pydantic's findings in one error. It echoes no value, which JSON may not hold."""
    faults = list(faults)[:MAX_FAULTS]
    code = "unknown_field" if faults[0]["type"] == "extra_forbidden" else "invalid_field"
    return ServiceError(code, " ".join(dict.fromkeys(_explain(f, list(known)) for f in faults)))


def _explain(fault: Mapping[str, Any], known: list[str]) -> str:
    field = quoted(".".join(map(str, fault["loc"])))[1:-1]
    if fault["type"] == "missing":
        return f"`{field}` is missing. Add it."
    if field == "targets" or (field == "target" and isinstance(fault.get("input"), list)):
        return f"`target` takes the name of one column. {ONE_TARGET}"
    if fault["loc"] and fault["loc"][0] in _FORMS and fault["type"] != "extra_forbidden":
        return f"`{fault['loc'][0]}` takes {_FORMS[fault['loc'][0]]}."
    if fault["type"] != "extra_forbidden":
        return f"`{field}`: {fault['msg']}."
    if field == "wait":
        return "`wait` goes in the query string of a route that makes a job, as `?wait=60`."
    if nearest := difflib.get_close_matches(field, known, n=1):
        return f"`{field}` is not a field of this route. Did you mean `{nearest[0]}`?"
    return f"`{field}` is not a field of this route, which takes {', '.join(known)}."


def _integer_if_exact(value: Any) -> Any:
    """JSON has one kind of number, so 5.0 is as good an integer as 5."""
    return (
        int(value) if type(value) is float and value.is_integer() and abs(value) < 1e18 else value
    )


def _gather(
    schema: type[BaseModel], texts: Iterable[tuple[str, str]], taken: Mapping[str, Any]
) -> dict[str, Any]:
    repeats = defaultdict(list)
    for name, text in texts:
        if text:  # a form sends its blank fields too
            repeats[name].append(text)
    gathered: dict[str, Any] = {}
    for name, all_texts in repeats.items():
        is_list = name in _fields_of_type(schema, "array")
        if name in taken or (len(all_texts) > 1 and not is_list):
            mend = ONE_TARGET if name == "target" else "Keep one."
            raise ServiceError("invalid_field", f"{quoted(name)} is given twice. {mend}")
        gathered[name] = _as_list(all_texts) if is_list else all_texts[0]
        # Where text will do too, its commas may be part of a name, which only the table can tell.
        may_be_text = is_list and len(all_texts) == 1 and name in _fields_of_type(schema, "string")
        if may_be_text and not _JSON_NAMES.match(all_texts[0]):
            gathered[name] = all_texts[0]
    return gathered


def _as_list(texts: list[str]) -> Any:
    """A list may be a repeated field, a JSON list, or items with commas between them."""
    if len(texts) > 1:
        return texts
    if texts[0].lstrip().startswith("["):
        with suppress(ValueError, RecursionError):
            return json.loads(texts[0])
    return comma_separated(texts[0])


@cache
def _defaults(schema: type[BaseModel]) -> BaseModel:
    return schema()


@cache
def _fields_of_type(schema: type[BaseModel], kind: str) -> set[str]:
    return {
        name
        for name, field in schema.model_json_schema()["properties"].items()
        if any(choice.get("type") == kind for choice in field.get("anyOf", [field]))
    }
