"""Everything that a program can be written against, as one line of text for each thing."""

import dataclasses
import inspect

import typer
from sklearn.base import BaseEstimator, RegressorMixin

import spgp_client
from app import cli
from app.settings import PREFIX, Settings
from spgp_client import _fields


def surface(openapi):
    return {*_routes(openapi), *_command(typer.main.get_command(cli.app), "spgp"), *_client()} | {
        f"setting {PREFIX}{name.upper()}" for name in Settings.model_fields
    }


def _routes(openapi):
    schemas = openapi["components"]["schemas"]

    def shape(schema, place):
        if "$ref" in schema:  # a program sees a schema's fields, and not its name
            schema = schemas[schema["$ref"].rpartition("/")[2]]
        if isinstance(schema.get("type"), str):
            yield f"{place}: {schema['type']}"
        for value in schema.get("enum", ()):
            yield f"{place} = {value}"
        for choice in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
            yield from shape(choice, place)
        for name, field in schema.get("properties", {}).items():
            yield f"{place}.{name}" + " is required" * (name in schema.get("required", ()))
            yield from shape(field, f"{place}.{name}")
        for key in ("items", "additionalProperties"):
            if isinstance(schema.get(key), dict):
                yield from shape(schema[key], f"{place}[]")

    for path, operations in openapi["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield route
            for parameter in operation.get("parameters", ()):
                place = f"{route} takes {parameter['in']} {parameter['name']}"
                yield place + " is required" * parameter.get("required", False)
                yield from shape(parameter["schema"], place)
            for media, body in operation.get("requestBody", {}).get("content", {}).items():
                yield from shape(body["schema"], f"{route} takes {media} ")
            for status, reply in operation["responses"].items():
                yield f"{route} gives {status}"
                for media, body in reply.get("content", {}).items() if status < "4" else ():
                    yield from shape(body.get("schema", {}), f"{route} gives {media} ")


def _command(command, words):
    yield words
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for place, argument in enumerate(arguments, 1):
        yield f"{words} takes argument {place}" + " is required" * argument.required
    for option in (p for p in command.params if p not in arguments):
        for flag in (*option.opts, *option.secondary_opts):
            yield f"{words} takes {flag}" + " is required" * option.required
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _command(subcommand, f"{words} {name}")


def _client():
    for name in spgp_client.__all__:
        if not inspect.isclass(kind := getattr(spgp_client, name)):
            yield from _function(kind, name, is_method=False)
            continue
        yield f"class {name}"
        for base in kind.__mro__[1:]:
            if base.__name__ in spgp_client.__all__ or base.__module__ == "builtins":
                yield f"class {name} is a {base.__name__}"
        for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
            if not field.name.startswith("_"):
                yield f"{name}.{field.name}"
        for member, value in inspect.getmembers_static(kind):
            if _is_private(member) or (member == "__init__" and dataclasses.is_dataclass(kind)):
                continue  # replies are read, and never built, by a program
            if inspect.isfunction(value) and value.__module__.startswith("spgp_client"):
                yield from _function(value, f"{name}.{member}")
            elif not member.startswith("_"):
                yield f"{name}.{member}"
    for keywords in (_fields.TrainFields, _fields.PredictFields):
        yield from (f"{keywords.__name__} takes {key}" for key in keywords.__optional_keys__)
    yield from _regressor(spgp_client.SPGPRegressor)


def _regressor(kind):
    """What it inherits is left out, since that changes with scikit-learn's version."""
    yield f"class {kind.__name__}"
    for base in (BaseEstimator, RegressorMixin):
        if issubclass(kind, base):
            yield f"class {kind.__name__} is a {base.__name__}"
    for member, value in inspect.getmembers_static(kind, inspect.isfunction):
        is_public = member == "__init__" or not member.startswith("_")
        if is_public and value.__module__.startswith("spgp_client"):
            yield from _function(value, f"{kind.__name__}.{member}")


def _is_private(name):
    return name.startswith("_") and not name.endswith("__")


def _function(function, name, is_method=True):
    yield name
    parameters = inspect.signature(function).parameters.values()
    for place, parameter in enumerate(parameters, 0 if is_method else 1):
        if parameter.kind is parameter.VAR_KEYWORD:
            yield f"{name} takes other keywords"
        elif not parameter.name.startswith("_") and place:
            position = "" if parameter.kind is parameter.KEYWORD_ONLY else f" in place {place}"
            required = parameter.default is parameter.empty
            yield f"{name} takes {parameter.name}{position}" + " is required" * required
