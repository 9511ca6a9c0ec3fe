"""Answers as bytes, in JSON or CSV."""

import json
from collections.abc import Container, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson

from app.api.requests.body import CSV, JSON
from app.model.answers import Answer, Question
from app.model.table_model import TableModel
from app.serving.horizon import Labels
from app.serving.reading import Kept
from app.tables import write_csv
from core.model.parameters import describe_parameters
from core.numerics.arrays import Array

_STREAMED_BYTES = 128 << 10
WARNINGS_HEADER_BYTES = 3_000  # proxies refuse long headers


class Rendered(NamedTuple):
    content: bytes
    media_type: str
    rows: int
    headers: dict[str, str] | None = None


def render(
    served: TableModel,
    answer: Answer,
    question: Question,
    as_csv: bool,
    labels: Labels,
    kept: Kept,
) -> Rendered:
    if as_csv:
        return _as_csv(served, answer, question, labels, kept)
    return Rendered(dump_json(reply_document(served, answer, labels, kept)), JSON, answer.rows)


def reply_document(
    served: TableModel, answer: Answer, labels: Labels, kept: Kept
) -> dict[str, Any]:
    return {
        "model": served.name,
        "version": served.version,
        **({"kept": kept, **labels} if kept else labels),
        **answer.values,
        "warnings": answer.warnings,
    }


def stream_parameters(served: TableModel) -> Iterator[bytes]:
    """Write the parameters in pieces, since an exact model's can take hundreds of megabytes."""
    names = {
        "model": served.name,
        "version": served.version,
        "input_names": served.encoding.input_names,
    }
    pending = bytearray()
    for piece in _json_pieces(describe_parameters(served.model) | names):
        pending += piece
        if len(pending) >= _STREAMED_BYTES:
            yield bytes(pending)
            pending.clear()
    yield bytes(pending)


def _json_pieces(value: object) -> Iterator[bytes]:
    if isinstance(value, dict) and value:
        for place, (name, field) in enumerate(value.items()):
            yield (b"," if place else b"{") + dump_json(name) + b":"
            yield from _json_pieces(field)
        yield b"}"
    elif isinstance(value, np.ndarray) and value.ndim == 2 and value.size:
        step = max(1, _STREAMED_BYTES // value[0].nbytes)
        for start in range(0, len(value), step):
            yield (b"," if start else b"[") + dump_json(value[start : start + step])[1:-1]
        yield b"]"
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for place, item in enumerate(value):
            yield b"," if place else b"["
            yield from _json_pieces(item)
        yield b"]"
    else:
        yield dump_json(value)


def dump_json(document: object) -> bytes:
    return orjson.dumps(document, default=_contiguous, option=orjson.OPT_SERIALIZE_NUMPY)


def _contiguous(value: object) -> Any:
    """Make a strided array contiguous, since orjson writes no other kind."""
    if isinstance(value, np.ndarray) and not value.flags.c_contiguous:
        return np.ascontiguousarray(value)
    raise TypeError(type(value))


def _as_csv(
    served: TableModel, answer: Answer, question: Question, labels: Labels, kept: Kept
) -> Rendered:
    """Write a line for each row. What has no place in the table goes in headers."""
    warnings = list(answer.warnings)
    while len(json.dumps(warnings)) > WARNINGS_HEADER_BYTES:
        warnings = [*warnings[:-2], "There are more warnings. Ask for JSON to see them all."]
    headers = {"X-Model": f"{served.name}:{served.version}", "X-Warnings": json.dumps(warnings)}
    answers = dict(_columns(answer, question))
    columns = dict(_label_columns(labels, answers)) | answers
    first: dict[str, Array | Sequence[str]] = {}
    for given, cells in kept.items():
        name = given
        while name in columns or (name != given and name in kept):
            name = f"kept_{name}"
        first[name] = list(map(_as_text, cells))
    return Rendered(write_csv(first | columns), CSV, answer.rows, headers)


def _label_columns(
    labels: Labels, answers: Container[str]
) -> Iterator[tuple[str, Array | Sequence[str]]]:
    """Give each group column its own name, with `group_` before it if another column has that."""
    for label, cells in labels.items():
        if not isinstance(cells, dict):
            yield label, [*map(str, cells)] if isinstance(cells[0], str) else np.array(cells)
            continue
        for given, values in cells.items():
            name = given
            while name == "time" or name in answers or (name != given and name in cells):
                name = f"group_{name}"
            yield name, values


def _as_text(cell: object) -> str:
    return cell if isinstance(cell, str) else "" if cell is None else dump_json(cell).decode()


def _columns(answer: Answer, question: Question) -> Iterator[tuple[str, Array]]:
    for name, value in answer.values.items():
        if isinstance(value, dict):
            yield from ((f"{name}_{column}", slopes) for column, slopes in value.items())
        elif name == "quantiles":
            labels = (f"quantile_{level}" for level in question.quantiles)
            yield from zip(labels, value.T, strict=True)
        elif name == "probabilities":
            labels = (f"below_{bound}" for bound in question.below)
            yield from zip(labels, value.T, strict=True)
        elif value.ndim == 2:  # a draw, or a row of the symmetric covariance
            stem = name.removesuffix("s")
            yield from ((f"{stem}_{number}", line) for number, line in enumerate(value, 1))
        else:
            yield name, value
