"""The `spgp` command. Each command imports what it needs when it runs, so that all start fast."""

from typing import Annotated

import typer

from app.cli import jobs, labelled, models, predict, serve, suggest, train
from spgp_client import __version__

app = typer.Typer(
    help="Post a table, get a regression model that knows how sure it is.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(serve.serve)
app.command()(serve.worker)
app.command()(serve.backup)
app.command()(train.train)
app.command()(predict.predict)
app.command()(labelled.evaluate)
app.command()(labelled.append)
app.command()(suggest.suggest)
app.add_typer(jobs.app, name="jobs")
app.add_typer(models.app, name="models")


def _show_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"spgp {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_show_version)
    ] = False,
) -> None:
    pass


def main() -> None:
    app(prog_name="spgp")
