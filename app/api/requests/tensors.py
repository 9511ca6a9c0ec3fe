"""The Open Inference Protocol's tensors, in JSON or after it in binary, to rows and back."""

import math
import re
import struct
from dataclasses import replace
from functools import cached_property
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from app.api.replies.rendering import Rendered, dump_json
from app.api.requests.body import BINARY, JSON, Body
from app.api.requests.validation import check_fields
from app.api.schemas.open_inference import Datatype, InferenceRequest, InputTensor
from app.errors import ServiceError
from app.model.answers import DEFAULT_OUTPUTS, Answer, Question
from app.model.table_model import TableModel
from app.serving.offload import Weight
from app.settings import Settings
from app.tables import ReadOptions, Table, TableLimits, from_arrays, parse_json
from app.tables.messages import listed_names
from models_store.names import quoted

HEADER_LENGTH = "Inference-Header-Content-Length"

_DTYPES = {
    name: np.dtype(name.lower().replace("fp", "float")).newbyteorder("<")
    for name in get_args(Datatype)
    if name != "BYTES"
}
# What clients call a tensor of whole rows. Any other name is likelier a column, misspelled.
_ANY_INPUT = re.compile(r"(?:inputs?|x|data|features|predict|rows?)[-_]{0,2}\d*", re.IGNORECASE)
_LENGTH = struct.Struct("<I")  # comes before each element of a binary BYTES tensor


class TensorEnquiry:
    def __init__(self, body: Body, header_length: int | None) -> None:
        self._body, self._header_length = body, header_length
        self.weight: Weight = body.weight

    @cached_property
    def _request(self) -> InferenceRequest:
        document = parse_json(self._body.read_bytes()[: self._header_length])
        if not isinstance(document, dict):
            raise _invalid("The body must be a JSON object with `inputs`.")
        return check_fields(InferenceRequest, document)

    @property
    def question(self) -> Question:
        return Question(tuple(output.name for output in self._request.outputs) or DEFAULT_OUTPUTS)

    def guess_rows(self, served: TableModel) -> int:
        return len(self._body.read_bytes()) // (8 * len(served.encoding.positions))

    def read(self, served: TableModel, settings: Settings) -> tuple[Table, ReadOptions]:
        start = self._header_length
        binary = memoryview(b"") if start is None else memoryview(self._body.read_bytes())[start:]
        tensors = _tensors(self._request.inputs, binary)
        return _table(tensors, served, self._body.limits(settings)), ReadOptions()

    def reply(self, served: TableModel, answer: Answer) -> Rendered:
        binary_outputs: dict[str, bool | None] = {
            o.name: o.parameters.binary_data for o in self._request.outputs
        }
        outputs, binary = [], []
        for name in self.question.outputs:
            output: dict[str, Any] = {"name": name, "datatype": "FP64", "shape": [answer.rows]}
            as_binary = binary_outputs.get(name)
            if self._request.parameters.binary_data_output if as_binary is None else as_binary:
                binary.append(np.asarray(answer.values[name], _DTYPES["FP64"]).tobytes())
                outputs.append(output | {"parameters": {"binary_data_size": len(binary[-1])}})
            else:
                outputs.append(output | {"data": answer.values[name]})
        reply: dict[str, Any] = {
            "model_name": served.name,
            "model_version": str(served.version),
            "outputs": outputs,
        }
        if self._request.id is not None:
            reply["id"] = self._request.id
        if answer.warnings:  # the protocol's parameters cannot be lists
            reply["parameters"] = {"warnings": "\n".join(answer.warnings)}
        header = dump_json(reply)
        if not binary:
            return Rendered(header, JSON, answer.rows)
        content, length = b"".join([header, *binary]), {HEADER_LENGTH: str(len(header))}
        return Rendered(content, BINARY, answer.rows, length)


def _tensors(inputs: list[InputTensor], binary: memoryview) -> dict[str, NDArray[Any]]:
    tensors = {}
    for tensor in inputs:
        name, size = quoted(tensor.name), tensor.parameters.binary_data_size
        if tensor.name in tensors:
            raise _invalid(f"There are two inputs named {name}. Keep one.")
        if size is not None:
            if size > len(binary):
                raise _invalid(f"The body ends inside input {name}. Check {HEADER_LENGTH}.")
            values, binary = _from_binary(tensor, binary[:size]), binary[size:]
        elif tensor.data is not None:
            values = _from_json(tensor.data)
        else:
            raise _invalid(f"Input {name} needs `data`, or a `binary_data_size` parameter.")
        if values.size != math.prod(tensor.shape):
            raise _invalid(
                f"Input {name} has {values.size} values, which do not fill the shape "
                f"{tensor.shape}. Change one or the other."
            )
        tensors[tensor.name] = values.reshape(tensor.shape)
    if binary:
        raise _invalid(f"{len(binary)} bytes follow the last input. Check `binary_data_size`.")
    return tensors


def _from_json(data: list[Any]) -> NDArray[Any]:
    """Return the cells as they came, for the table reader to judge as it does any others."""
    if all(isinstance(row, list) for row in data):
        data = [cell for row in data for cell in row]
    return np.fromiter(data, dtype=object, count=len(data))


def _from_binary(tensor: InputTensor, data: memoryview) -> NDArray[Any]:
    try:
        if tensor.datatype == "BYTES":
            return np.array(_texts(data), dtype=object)
        values = np.frombuffer(data, _DTYPES[tensor.datatype])
    except (ValueError, struct.error):
        raise _invalid(
            f"The bytes of input {quoted(tensor.name)} are not whole {tensor.datatype} values. "
            "Check `datatype` and `binary_data_size`; text must be UTF-8."
        ) from None
    cells = values.astype(object)
    cells[values != values] = None  # NaN is a binary tensor's only way to say "missing"
    return cells


def _texts(data: memoryview) -> list[str]:
    texts, end = [], 0
    while end < len(data):
        start = end + _LENGTH.size
        end = start + _LENGTH.unpack_from(data, end)[0]
        if end > len(data):
            raise ValueError("cut short")
        texts.append(str(data[start:end], "utf-8"))
    return texts


def _table(tensors: dict[str, NDArray[Any]], served: TableModel, limits: TableLimits) -> Table:
    """One [n, D] tensor holds whole rows; otherwise each tensor is the column of its name."""
    (name, first), *others = tensors.items()
    encoding = served.encoding
    if not others and (name not in encoding.names or first.size > len(first)):
        warnings: tuple[str, ...] = ()
        if first.ndim == 1 and len(encoding.positions) == 1:
            first = first[:, None]
        elif first.ndim == 1:
            mend = f"Send a row with the shape [1, {len(first)}], or a tensor for each column."
            if not _ANY_INPUT.fullmatch(name):
                raise ServiceError(
                    "missing_column",
                    f"Input {quoted(name)} has the shape of a column, but the model's columns are "
                    f"{listed_names(encoding.names)}. {mend}",
                )
            first, warnings = first[None, :], (f"Input {quoted(name)} was read as one row. {mend}",)
        # The metadata lists only the columns that the model uses; training may have had more.
        names = list(encoding.names) if first.shape[1:] == (len(encoding.names),) else None
        return replace(from_arrays(first.tolist(), None, names, limits), warnings=warnings)
    for name, values in tensors.items():
        if values.shape not in ((len(first),), (len(first), 1)):
            raise _invalid(
                f"Input {quoted(name)} has shape {list(values.shape)}. Send one [n, D] tensor, or "
                "one tensor of shape [n] per column, all with the same n."
            )
    rows = np.column_stack(list(tensors.values())).tolist()
    return from_arrays(rows, None, list(tensors), limits)


def _invalid(detail: str) -> ServiceError:
    return ServiceError("invalid_tensor", detail)
