"""`spgp jobs` lists, shows, waits for and cancels jobs."""

from typing import Annotated

import typer

from app.cli.display import say, show_json, show_table, suggest, warn
from app.cli.remote import (
    ApiKey,
    AsJson,
    Exit,
    Limit,
    Url,
    command_line,
    connected,
    defers_to_subcommand,
    flag,
)
from app.cli.summary import show_model
from spgp_client import Client, Job, JobFailedError, WaitTimeoutError
from spgp_client._replies import JobStatus

app = typer.Typer()

JobId = Annotated[str, typer.Argument(help="The job's id.")]
Quiet = Annotated[bool, flag("Show no progress.", "--quiet", "-q")]
Wait = Annotated[bool, flag("With --no-wait, print the job's id and return.")]
Timeout = Annotated[
    float | None, flag("Stop waiting after this long. The job goes on.", min=0, metavar="SECONDS")
]


@app.callback(invoke_without_command=True)
def list_jobs(
    context: typer.Context,
    status: Annotated[JobStatus | None, flag("Only jobs in this state.")] = None,
    name: Annotated[str | None, flag("Only jobs for this model name.")] = None,
    limit: Limit = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """List the jobs, newest first; or show, wait for or cancel one."""
    if defers_to_subcommand(context):
        return
    with connected(url, api_key) as client:
        jobs = client.jobs(status=status, name=name, limit=limit)
    if as_json:
        show_json(jobs)
    elif jobs:
        _show_jobs(jobs)
    else:
        say("No jobs match." if status or name else "No jobs yet.", err=True)


@app.command()
def show(job: JobId, as_json: AsJson = False, url: Url = None, api_key: ApiKey = None) -> None:
    """Show a job, with its warnings and its error."""
    with connected(url, api_key) as client:
        _show_job(client.job(job), as_json)


@app.command()
def wait(
    job: JobId,
    timeout: Timeout = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Follow a job to its end."""
    with connected(url, api_key) as client:
        follow(client, client.job(job), url, timeout=timeout, quiet=quiet, as_json=as_json)


@app.command()
def cancel(job: JobId, as_json: AsJson = False, url: Url = None, api_key: ApiKey = None) -> None:
    """Stop a job that is queued or running."""
    with connected(url, api_key) as client:
        _show_job(client.cancel(job), as_json)


def see_to(client: Client, job: Job, context: typer.Context) -> None:
    """Follow a job that a command has just made, or with --no-wait say how to."""
    flags, url = context.params, context.params["url"]
    if flags["wait"]:
        follow(client, job, url, **{n: flags[n] for n in ("timeout", "quiet", "as_json", "file")})
    elif flags["as_json"]:
        show_json(job)
    else:
        say(job.id)
        warn(job.warnings, err=True)
        suggest("follow it", command_line(client, url, "jobs", "wait", job.id), err=True)


def follow(
    client: Client,
    job: Job,
    url: str | None,
    *,
    timeout: float | None,
    quiet: bool,
    as_json: bool,
    file: str = "-",
) -> None:
    """Wait with live progress, then print the job as JSON or its model's summary."""
    try:
        model = client.wait(job, timeout=timeout, progress=not quiet)
    except (JobFailedError, WaitTimeoutError) as error:
        if as_json:
            show_json(error.job)
        raise
    except KeyboardInterrupt:
        say("The job goes on.", err=True)
        suggest("follow it", command_line(client, url, "jobs", "wait", job.id), err=True)
        suggest("stop it", command_line(client, url, "jobs", "cancel", job.id), err=True)
        raise typer.Exit(Exit.INTERRUPTED) from None
    if as_json:
        show_json(client.job(job))
    else:
        show_model(client, model, url, file)


def _show_job(job: Job, as_json: bool) -> None:
    if as_json:
        show_json(job)
        return
    _show_jobs([job])
    warn(job.warnings)
    if job.error:
        say(f"Error: {job.error}", style="red")


def _show_jobs(jobs: list[Job]) -> None:
    show_table(
        ["Id", "Model", "Created", "Status"],
        ([job.id, job.model or job.name, job.created_at, _state(job)] for job in jobs),
    )


def _state(job: Job) -> str:
    return f"running {job.progress.fraction:.0%}" if job.status == "running" else job.status
