"""Splits a multipart form, as it streams in, into its one file and its other fields."""

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from app.api.requests.body import ROWLESS
from app.api.requests.spool import Spool
from app.errors import ServiceError

MAX_FIELDS = 10_000
MAX_FIELD_BYTES = 1 << 20  # of all the fields together


class FormReader:
    def __init__(self, content_type: str, file: Spool) -> None:
        boundary = parse_options_header(content_type)[1].get(b"boundary")
        if not boundary:
            raise _malformed("its Content-Type has no boundary")
        self.filename: str | None = None
        self._file = file
        self._fields: list[tuple[str, bytearray]] = []
        self._field_bytes = 0
        self._header_name = self._header_value = self._disposition = b""
        self._in_file = self._has_file = self._ended = False
        try:
            self._parser = MultipartParser(
                boundary,
                {
                    "on_header_field": self._on_header_name,
                    "on_header_value": self._on_header_value,
                    "on_header_end": self._on_header_end,
                    "on_headers_finished": self._on_part_start,
                    "on_part_data": self._on_part_data,
                    "on_end": self._on_end,
                },
            )
        except FormParserError:
            raise _malformed("its boundary is too long") from None

    def write(self, data: bytes) -> None:
        try:
            self._parser.write(data)
        except FormParserError:
            raise _malformed("its parts do not follow the boundary in Content-Type") from None

    def finish(self) -> list[tuple[str, str]]:
        """Check that the form is complete, and return its fields other than the file."""
        if not self._ended:
            raise _malformed("it ends before its closing boundary")
        if not self._has_file and ROWLESS.isdisjoint(dict(self._fields)):
            raise ServiceError(
                "missing_file", "The form has no `file`. With curl, add `-F file=@PATH`."
            )
        content = self._file.content
        is_a_line = isinstance(content, bytes) and b"\n" not in content
        if self._has_file and self.filename is None and is_a_line:
            raise ServiceError(
                "missing_file",
                "`file` is a line of text, not a file. With curl, write `-F file=@PATH`.",
            )
        return [(name, value.decode(errors="replace")) for name, value in self._fields]

    def _on_header_name(self, data: bytes, start: int, end: int) -> None:
        self._header_name += data[start:end]

    def _on_header_value(self, data: bytes, start: int, end: int) -> None:
        self._header_value += data[start:end]

    def _on_header_end(self) -> None:
        if self._header_name.lower() == b"content-disposition":
            self._disposition = self._header_value
        self._header_name = self._header_value = b""

    def _on_part_start(self) -> None:
        options = parse_options_header(self._disposition)[1]
        self._disposition = b""
        if b"name" not in options:
            raise _malformed("one of its parts has no name")
        name = options[b"name"].decode(errors="replace")
        filename = options.get(b"filename")
        self._in_file = name == "file"
        if self._in_file:
            if self._has_file:
                raise ServiceError("invalid_field", "`file` is given twice. Send one file.")
            self._has_file = True
            self.filename = None if filename is None else filename.decode(errors="replace")
        else:
            self._fields.append((name, bytearray()))
            self._check_fields()

    def _on_part_data(self, data: bytes, start: int, end: int) -> None:
        if self._in_file:
            self._file.write(data[start:end])
        else:
            self._fields[-1][1].extend(data[start:end])
            self._field_bytes += end - start
            self._check_fields()

    def _on_end(self) -> None:
        self._ended = True

    def _check_fields(self) -> None:
        if len(self._fields) > MAX_FIELDS or self._field_bytes > MAX_FIELD_BYTES:
            raise ServiceError(
                "form_too_large",
                f"A form takes {MAX_FIELDS} fields of {MAX_FIELD_BYTES} bytes in all, beside its "
                "file. Send the table in the part named `file`.",
            )


def _malformed(cause: str) -> ServiceError:
    return ServiceError(
        "invalid_form", f"The multipart form is broken: {cause}. Let the client build it."
    )
