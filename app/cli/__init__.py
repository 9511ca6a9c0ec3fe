"""The `spgp` command. Each command imports what it needs when it runs, so that all start fast."""

import typer

from app.cli import jobs, models, predict, serve, train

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
app.add_typer(jobs.app, name="jobs")
app.add_typer(models.app, name="models")


def main() -> None:
    app(prog_name="spgp")
