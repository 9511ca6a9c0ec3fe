"""The model file: one `.npz` of plain arrays, one of which is a JSON header.

Files come from outside, so reading trusts nothing: no pickle is loaded, and every size is checked
before memory is set aside for it.
"""

import io
import json
import math
import threading
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    NonNegativeInt,
    PositiveInt,
    ValidationError,
    model_validator,
)

from core.errors import InvalidStateError
from core.model.state import dump_model, load_model, loading_bytes
from core.model.trained import Model
from core.options import FitOptions
from core.report import Report
from models_store.errors import InvalidModelFileError

FORMAT_VERSION = 3

_HEADER = "header"
_MAX_ENTRIES = 1000
_NUMBER_TYPES = (np.dtype("<f8"), np.dtype("<i8"), np.dtype("u1"), np.dtype("?"))
_NPY_HEADER_READERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}
# NumPy parses a header with `ast`, which early releases of Python 3.11 cannot run in two threads.
_PARSING = threading.Lock()
# What zipfile, NumPy and json raise on bytes that are not what they claim to be.
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    NotImplementedError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


def _as_released(options: object) -> object:
    """What was stored before `keep_rows` existed was promised to keep no rows."""
    return {"keep_rows": False} | options if isinstance(options, dict) else options


StoredOptions = Annotated[FitOptions, BeforeValidator(_as_released)]


class ModelCard(BaseModel):
    """All that is known of a model besides its numbers."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    encoding: dict[str, Any]
    options: StoredOptions
    report: Report  # an appended version keeps its parent's
    warnings: list[str]
    rows: PositiveInt  # all that the model is conditioned on, appended rows included
    parent: str | None = None  # "name:3", for a version made by appending
    appended_rows: NonNegativeInt = 0  # all that came after the fit
    kept_rows: NonNegativeInt = 0  # training rows that the model itself holds
    trained_by: str | None = None  # the service's version; formats 1 and 2 do not record it

    @model_validator(mode="after")
    def _count_rows_kept_in_format_1(self) -> Self:
        if self.options.method == "exact" and not self.kept_rows:
            object.__setattr__(self, "kept_rows", self.rows)
        return self


@dataclass(frozen=True, eq=False)
class StoredModel:
    """The content of a model file. The store keeps the card's encoding without reading it."""

    model: Model
    card: ModelCard


class _Header(BaseModel):
    format_version: int = FORMAT_VERSION
    card: ModelCard
    model: dict[str, Any]


def write_model_file(stored: StoredModel) -> bytes:
    state, arrays = dump_model(stored.model)
    header = _Header(card=stored.card, model=state).model_dump_json().encode()
    entries: dict[str, Any] = {_HEADER: np.frombuffer(header, np.uint8), **arrays}
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, **entries)
    return file.getvalue()


def read_model_file(data: bytes, max_bytes: int | None = None) -> StoredModel:
    """Open a file and check it whole. `max_bytes` bounds the memory that opening it takes."""
    with _opened(data, max_bytes) as archive:
        header = _read_header(archive)
        names = {entry.removesuffix(".npy") for entry in archive.namelist()} - {_HEADER}
        arrays = {name: _read_array(archive, name) for name in names}
    try:
        size = sum(array.nbytes for array in arrays.values()) + loading_bytes(header.model, arrays)
        _check_size(size, max_bytes)
        model = load_model(header.model, arrays)
    except InvalidStateError as error:
        raise _invalid(str(error).rstrip(".")) from error
    if len(header.card.report.relevance) != model.n_inputs:
        raise _invalid("its report and its arrays disagree on the number of inputs")
    return StoredModel(model, header.card)


def read_card(data: bytes) -> ModelCard:
    """Read the card alone, without touching the arrays."""
    with _opened(data, None) as archive:
        return _read_header(archive).card


@contextmanager
def _opened(data: bytes, max_bytes: int | None) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_entries(archive.infolist(), max_bytes)
            yield archive
    except _UNREADABLE as error:
        raise _invalid("it is cut short, corrupt or not an .npz archive") from error


def _check_entries(entries: list[zipfile.ZipInfo], max_bytes: int | None) -> None:
    if len(entries) > _MAX_ENTRIES:
        raise _invalid(f"it has {len(entries)} entries")
    if {entry.compress_type for entry in entries} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise _invalid("it is compressed in a way that .npz files are not")
    _check_size(sum(entry.file_size for entry in entries), max_bytes)


def _check_size(size: int, max_bytes: int | None) -> None:
    if max_bytes is not None and size > max_bytes:
        raise InvalidModelFileError(
            "model_too_large",
            f"Unpacking the model file and computing its factors would take {size} bytes, and "
            f"the limit is {max_bytes}. Raise `SPGP_MAX_MODEL_BYTES` on the server.",
        )


def _read_header(archive: zipfile.ZipFile) -> _Header:
    text = _read_array(archive, _HEADER).tobytes()
    fields = json.loads(text, parse_constant=_finite_number, parse_float=_finite_number)
    version = fields.get("format_version") if isinstance(fields, dict) else None
    if type(version) is not int or version < 1:
        raise _invalid("its header has no `format_version`")
    if version > FORMAT_VERSION:
        raise InvalidModelFileError(
            "model_format_too_new",
            f"The model file has format {version}, and this release reads up to format "
            f"{FORMAT_VERSION}. Upgrade spgp-service.",
        )
    try:
        return _Header.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"]))
        raise _invalid(f"its header is wrong at `{field}` ({first['msg']})") from error


def _finite_number(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise _invalid("its header holds a number that is not finite")
    return number


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    try:
        entry = archive.getinfo(f"{name}.npy")
    except KeyError:
        raise _invalid(f"it has no array {name!r}") from None
    with archive.open(entry) as file:
        read_array_header = _NPY_HEADER_READERS.get(npy.read_magic(file))
        if read_array_header is None:
            raise _invalid(f"array {name!r} has an unknown layout")
        with _PARSING:
            shape, by_column, dtype = read_array_header(file)
        if dtype not in _NUMBER_TYPES:
            raise _invalid(f"array {name!r} is of type {dtype}")
        if math.prod(shape) * dtype.itemsize != entry.file_size - file.tell():
            raise _invalid(f"array {name!r} does not hold the {shape} values that it declares")
        return np.frombuffer(file.read(), dtype).reshape(shape, order="F" if by_column else "C")


def _invalid(cause: str) -> InvalidModelFileError:
    return InvalidModelFileError(
        "invalid_model_file",
        f"The model file cannot be read: {cause}. Use a file exported from "
        "`GET /models/{model}/file`.",
    )
