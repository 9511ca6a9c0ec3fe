"""The one object that holds an encoding, a model and its report."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import metadata
from typing import TYPE_CHECKING, Self

from pydantic import ValidationError

from app.model import answers
from app.model.abandonment import stop_if_abandoned
from app.model.answers import Answer, Question
from app.model.appended_encoding import Document, group_names, with_groups, with_last_times
from app.model.costs import Costs, incomplete_rows
from core.data.rows import Rows
from core.data.stream import Stream
from core.fitting.journal import Journal
from core.model.appending import append_warnings, appended_report
from core.model.kept import kept_count
from core.options import FitLimits, FitOptions
from core.report import Progress, Report, Scores
from models_store.errors import InvalidModelFileError
from models_store.model_file import ModelCard, StoredModel, read_model_file, write_model_file

if TYPE_CHECKING:
    from app.tables import Encoded, EncodedRows, Encoding, ReadOptions, Table

# Given a count of rows, and of those with an unknown input, this raises if they are too much work.
WorkCheck = Callable[[int, int], None]

_CARD_BLOWUP = 10  # a card's size in memory, against its size as JSON
_DEFAULT_LIMITS, _DEFAULT_QUESTION = FitLimits(), Question()


@dataclass(frozen=True, eq=False)
class TableModel(StoredModel):
    """A model that reads tables as it did in training. It is immutable, so threads may share it.

    `name` and `version` label its replies, and are no part of its file.
    """

    name: str = "model"
    version: int = 1

    @classmethod
    def fit(
        cls,
        rows: Rows,
        encoding: Document,
        options: FitOptions,
        *,
        warnings: Sequence[str] = (),
        stream: Stream | None = None,
        limits: FitLimits = _DEFAULT_LIMITS,
        threads: int = 1,
        on_progress: Callable[[Progress], None] | None = None,
        journal: Journal | None = None,
    ) -> Self:
        """Fit encoded rows, given their encoding as JSON and the warnings from reading them."""
        from core.search.training import train  # a process that only predicts is spared the search

        model, report = train(
            rows,
            options,
            groups=group_names(encoding),
            stream=stream,
            limits=limits,
            threads=threads,
            on_progress=on_progress,
            journal=journal,
        )
        card = ModelCard(
            encoding=encoding,
            options=options,
            report=report,
            warnings=[*warnings, *report.warnings],
            rows=report.rows,
            kept_rows=kept_count(model, report.history),
            trained_by=metadata.version("spgp-service"),
        )
        return cls(model, card)

    def append(
        self,
        rows: Rows,
        groups: Sequence[str] = (),
        *,
        limits: FitLimits = _DEFAULT_LIMITS,
        parent: str | None = None,
    ) -> Self:
        """Return a model that is also conditioned on these rows, at the same hyperparameters.

        `groups` names each group code that the rows use. `parent` is this version's reference.
        """
        card = self.card
        encoding, rows = with_groups(card.encoding, rows, groups)
        self.model.check_append(rows, limits)
        model = self.model.append(rows)
        report = appended_report(self.report, model, rows)
        changes = {
            "encoding": with_last_times(encoding, rows),
            "report": report,
            "kept_rows": kept_count(model, report.history),
            "warnings": card.warnings + append_warnings(self.model, model, rows),
            "rows": card.rows + len(rows),
            "parent": parent,
            "appended_rows": card.appended_rows + len(rows),
        }
        return replace(self, model=model, card=card.model_copy(update=changes))

    def save(self) -> bytes:
        """Return the content of the model file."""
        return write_model_file(self)

    @classmethod
    def load(cls, content: bytes, max_bytes: int | None = None, name: str = "model") -> Self:
        """Open the content of a model file, in at most `max_bytes` of memory."""
        stored = read_model_file(content, max_bytes)
        return cls(stored.model, stored.card, name)

    def checked(self) -> Self:
        """Return this model, or refuse it now if its encoding is broken."""
        _ = self.encoding
        return self

    def predict(
        self,
        table: "Table",
        question: Question = _DEFAULT_QUESTION,
        options: "ReadOptions | None" = None,
        check: WorkCheck | None = None,
    ) -> Answer:
        """Answer a question about each row of a table."""
        return self.answer([self.encode(table, options, check)], question)[0]

    def encode(
        self, table: "Table", options: "ReadOptions | None" = None, check: WorkCheck | None = None
    ) -> "Encoded":
        """Turn a table into the model's inputs, which is the first half of `predict`."""
        if check:
            check(table.n_rows, 0)
        stop_if_abandoned()
        rows = self.encoding.encode(table, options) if options else self.encoding.encode(table)
        # Only encoding tells which values are unknown.
        if check and (incomplete := incomplete_rows(rows.uncertainty)):
            check(table.n_rows, incomplete)
        return rows

    def answer(self, tables: Sequence["Encoded"], question: Question) -> list[Answer]:
        """Answer for several encoded tables in one computation. A joint question takes one."""
        return answers.answer(self.model, self.encoding, self.costs, tables, question)

    def evaluate(self, labelled: "EncodedRows") -> tuple[Scores, list[str]]:
        """Return the scores on labelled rows, and any warnings about them."""
        return answers.evaluate(self.model, self.encoding, self.costs, labelled)

    @cached_property
    def encoding(self) -> "Encoding":
        """The card's encoding, which is parsed and checked when it is first needed."""
        from app.tables import Encoding

        with suppress(ValidationError):
            encoding = Encoding.model_validate(self.card.encoding)
            if len(encoding.input_names) == self.model.n_inputs:
                return encoding
        raise InvalidModelFileError(
            "invalid_model_file",
            "The model file's column encoding is broken, or does not fit its arrays. "
            "Export it again.",
        )

    @property
    def report(self) -> Report:
        return self.card.report

    @cached_property
    def costs(self) -> Costs:
        return Costs.of(self.model)

    @cached_property
    def nbytes(self) -> int:
        return self.model.nbytes + _CARD_BLOWUP * len(self.card.model_dump_json())
