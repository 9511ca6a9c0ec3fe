"""A job's source, opened for its fit. Only such a job makes the fitting process import this."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from app.jobs.tasks import SourceSettings, SourceTask, TrainTask
from app.sources.cluster import connected
from app.sources.pieces import Reader
from app.sources.reading import Request, read_source
from app.tables import ColumnChoices, ReadOptions, TableLimits
from core.data.rows import Rows
from core.data.stream import Stream


@contextmanager
def opened(
    task: SourceTask, settings: SourceSettings
) -> Iterator[tuple[TrainTask, Rows, Stream | None]]:
    """Give a training task for a source's sample, the sample, and a stream of the other rows."""
    choices = ColumnChoices(**task.choices)
    options, limits = ReadOptions(**task.read_options), TableLimits(**task.table_limits)
    if options.missing_values is not None:  # JSON has no tuples
        options = replace(options, missing_values=tuple(options.missing_values))
    request = Request(
        task.source,
        settings.prefixes,
        Reader(options, limits, choices.target, choices.as_text),
        choices,
        task.options.method == "auto",
        settings.sample_rows,
        task.options.seed,
    )
    with connected(settings.dask_address) as runner:
        encoded, stream = read_source(request, runner)
        yield TrainTask.of(encoded, task.options, task.limits), encoded.rows, stream
