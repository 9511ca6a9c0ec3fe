"""The parts of the OpenAPI schema that FastAPI cannot infer, since routes read their own bodies."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel, create_model

from app.api.middleware.access import is_open
from app.api.replies.problems import PROBLEM_JSON, is_open_inference
from app.api.requests.body import BINARY, CSV, FORM, JSON, ROWLESS
from app.api.schemas.open_inference import InferenceError, InferenceRequest
from app.api.schemas.replies import Problem
from app.api.schemas.rows import FileRows, JsonRows, LabelledJsonRows, ReadFields

Document = dict[str, Any]

BINARY_REPLY: dict[int | str, Document] = {
    200: {"content": {BINARY: {"schema": {"type": "string", "format": "binary"}}}}
}
DESCRIPTION = """\
Post a table, get a regression model that knows how sure it is.

To try it, send the example of `POST /train`. The other examples use the model that it makes.
"""
TAGS = [
    {"name": "Training", "description": "Jobs that make models."},
    {"name": "Predictions"},
    {"name": "Models", "description": "`{model}` is `name`, `name:3` or `name:alias`."},
    {"name": "Tables"},
    {"name": "Open Inference", "description": "For Triton, KServe and MLServer clients."},
    {"name": "Operations"},
]

EXAMPLE_MODEL = "flats"
_FLATS = [
    (32, "Lyon", 158),
    (45, "Lille", 161),
    (51, "Lyon", 246),
    (58, "Lille", 197),
    (64, "Lyon", 319),
    (70, "Lille", 249),
    (77, "Lyon", 366),
    (85, "Lille", 288),
    (93, "Lyon", 459),
    (104, "Lille", 370),
    (118, "Lyon", 561),
    (126, "Lille", 433),
]
EXAMPLE_RECORDS = [{"size": size, "city": city, "price": price} for size, city, price in _FLATS]


def rows_body(
    fields: type[ReadFields], examples: dict[str, Document], *, labelled: bool = False
) -> Document:
    """Describe the body of a route that takes rows and these fields."""
    stem = fields.__name__.removesuffix("Fields")
    rows = LabelledJsonRows if labelled else JsonRows
    as_json = create_model(f"{stem}Request", __base__=(fields, rows))
    as_form = create_model(f"{stem}Form", __base__=(fields, FileRows))
    content = {
        JSON: {
            "schema": as_json.model_json_schema(),
            "examples": {name: {"value": value} for name, value in examples.items()},
        },
        FORM: {"schema": form_schema(as_form)},
    }
    return {"requestBody": {"required": True, "content": content}}


def with_csv_body(operation: Document, fields: type[ReadFields], example: str) -> Document:
    """Add a raw CSV body to an operation, whose fields then go in the query string."""
    operation["requestBody"]["content"][CSV] = {"schema": {"type": "string"}, "example": example}
    operation["parameters"] = [
        {"name": name, "in": "query", "description": field.pop("description"), "schema": field}
        for name, field in _text_fields(fields).items()
        if name != "model"
    ]
    return operation


def json_body(schema: Document, example: Document) -> Document:
    content = {JSON: {"schema": schema, "example": example}}
    return {"requestBody": {"required": True, "content": content}}


def form_schema(form: type[BaseModel]) -> Document:
    fields = _text_fields(form)
    for name, field in fields.items():
        if name == "file":
            field["format"] = "binary"
        elif "default" not in field:  # or Swagger UI makes up a value, and sends it
            field["example"] = [] if field["type"] == "array" else ""
    schema: Document = form.model_json_schema() | {"properties": fields}
    if ROWLESS & fields.keys():
        schema["required"].remove("file")
    return schema


def _text_fields(schema: type[BaseModel]) -> dict[str, Document]:
    """Describe fields that are sent as text, where one is left out in place of null."""
    fields: dict[str, Document] = schema.model_json_schema()["properties"]
    for field in fields.values():
        if field.get("default", ...) is None:
            del field["default"]
            field.update(field.pop("anyOf")[0])
    return fields


def reference(schema: type[BaseModel]) -> Document:
    return {"$ref": f"#/components/schemas/{schema.__name__}"}


def complete(app: FastAPI, *, needs_key: bool) -> None:
    """Add the error replies and the API keys to the app's schema."""
    generate = app.openapi

    def openapi() -> Document:
        document = generate()
        if "securitySchemes" not in document["components"]:  # FastAPI keeps what it generated
            _add_errors_and_keys(document, needs_key)
        return document

    app.openapi = openapi  # type: ignore[method-assign]


def _add_errors_and_keys(document: Document, needs_key: bool) -> None:
    components = document["components"]
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    schemas = components["schemas"]
    del schemas["HTTPValidationError"], schemas["ValidationError"]
    for model in (Problem, InferenceError, InferenceRequest):
        schema = model.model_json_schema(ref_template="#/components/schemas/{model}")
        schemas |= schema.pop("$defs", {}) | {model.__name__: schema}
    for path, operations in document["paths"].items():
        error = {PROBLEM_JSON: {"schema": reference(Problem)}}
        if is_open_inference(path):
            error = {JSON: {"schema": reference(InferenceError)}}
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"] |= {
                "4XX": {"description": "The request needs mending.", "content": error},
                "5XX": {"description": "The service cannot answer now.", "content": error},
            }
            if needs_key and not is_open(path):
                operation["security"] = [{"key": []}]
