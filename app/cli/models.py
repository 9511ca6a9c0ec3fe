"""`spgp models` lists, shows, aliases, exports, imports and deletes models."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.display import say, show_json, show_table
from app.cli.remote import (
    ApiKey,
    AsJson,
    Limit,
    ModelReference,
    Url,
    connected,
    defers_to_subcommand,
)
from app.cli.summary import show_model
from spgp_client import ModelSummary

app = typer.Typer()

Name = Annotated[str, typer.Argument(help="A model's name.")]
Alias = Annotated[str, typer.Argument(help="Such as production.")]
ModelFile = Annotated[Path, typer.Argument(help="A model file, such as model.npz.")]


@app.callback(invoke_without_command=True)
def list_models(
    context: typer.Context,
    limit: Limit = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """List the newest version of each model; or show, alias, move or delete one."""
    if not defers_to_subcommand(context):
        with connected(url, api_key) as client:
            _show_models(client.models(limit=limit), as_json)


@app.command()
def show(
    model: ModelReference, as_json: AsJson = False, url: Url = None, api_key: ApiKey = None
) -> None:
    """Show what was fitted and how well it predicts."""
    with connected(url, api_key) as client:
        if as_json:
            show_json(client.model(model))
        else:
            show_model(client, client.model(model), url)


@app.command()
def versions(name: Name, as_json: AsJson = False, url: Url = None, api_key: ApiKey = None) -> None:
    """List a model's versions, newest first."""
    with connected(url, api_key) as client:
        _show_models(client.versions(name), as_json)


@app.command()
def alias(
    model: ModelReference,
    alias: Alias,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Point an alias to a version, to promote it or to roll back."""
    with connected(url, api_key) as client:
        found = client.model(model)
        client.set_alias(found, alias)
    line = f"{found.name}:{alias} is now {found.reference}."
    _done(as_json, line, name=found.name, alias=alias, version=found.version)


@app.command()
def unalias(
    name: Name, alias: Alias, as_json: AsJson = False, url: Url = None, api_key: ApiKey = None
) -> None:
    """Remove an alias. Its version stays."""
    with connected(url, api_key) as client:
        client.delete_alias(name, alias)
    _done(as_json, f"Removed the alias {name}:{alias}.", name=name, alias=alias)


@app.command()
def export(
    model: ModelReference,
    file: ModelFile,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Write a model to a file."""
    with connected(url, api_key) as client:
        found = client.model(model)
        client.export_model(found, file)
    _done(as_json, f"Wrote {found.reference} to {file}.", model=found.reference, file=str(file))


@app.command("import")
def import_(
    name: Name, file: ModelFile, as_json: AsJson = False, url: Url = None, api_key: ApiKey = None
) -> None:
    """Store a model file as the next version of a name."""
    with connected(url, api_key) as client:
        model = client.import_model(name, file).reference
    _done(as_json, f"Stored {file} as {model}.", model=model, file=str(file))


@app.command()
def delete(
    model: ModelReference,
    all_versions: Annotated[
        bool, typer.Option("--all-versions", help="Delete every version of the name.")
    ] = False,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Delete a version: the newest, for a bare name."""
    with connected(url, api_key) as client:
        client.delete(model, all_versions=all_versions)
    _done(as_json, f"Deleted {model}.", model=model)


def _done(as_json: bool, line: str, **facts: object) -> None:
    if as_json:
        show_json(facts)
    else:
        say(line)


def _show_models(models: list[ModelSummary], as_json: bool) -> None:
    if as_json:
        show_json(models)
    elif models:
        header = ["Model", "Aliases", "Target", "Rows", "RMSE", "NLPD", "Created"]
        show_table(header, map(_row, models))
    else:
        say("No models yet. Make one with: spgp train FILE --target COLUMN", err=True)


def _row(model: ModelSummary) -> list[object]:
    scores = [model.scores.rmse, model.scores.nlpd] if model.scores else ["damaged", None]
    aliases = ", ".join(model.aliases) or None
    return [model.reference, aliases, model.target, model.rows, *scores, model.created_at]
