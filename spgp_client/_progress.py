"""Shows a job's progress on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib.util import find_spec

from spgp_client._forks import no_fork
from spgp_client._replies import Job
from spgp_client._terminal import printable

Watcher = Callable[[Job], object]


def watching(progress: bool | Watcher | None) -> AbstractContextManager[Watcher | None]:
    """Choose what shows progress. With None, it shows only on a terminal or in a notebook."""
    if callable(progress):
        return nullcontext(progress)
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if progress is None:
        progress = on_terminal or "ipykernel" in sys.modules
    if not progress:
        return nullcontext()
    return _bar() if on_terminal and find_spec("rich") else nullcontext(_stage_lines())


@contextmanager
def _bar() -> Iterator[Watcher]:
    with no_fork:
        from rich import progress
        from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[stage]}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=1.0, stage="")
        yield lambda job: bar.update(
            task,
            description=printable(job.name),
            completed=job.progress.fraction,
            stage=printable(job.progress.stage),
        )


def _stage_lines() -> Watcher:
    """Print a line for each stage, since logs and notebooks cannot draw a line again."""
    shown = None

    def show(job: Job) -> None:
        nonlocal shown
        if job.progress.stage != shown and not job.ended:
            shown = job.progress.stage
            print(printable(f"{job.name}: {job.progress.fraction:.0%} {shown}"), file=sys.stderr)

    return show
