"""Bytes to typed columns to a matrix. One reader serves training, prediction and the rest.

read_file, from_arrays, from_records    give a Table, whose cells have no type yet
fit_encoding                            types its columns and gives an Encoding and Rows
Encoding.encode, .encode_labelled       read later tables as the first was read
"""

from app.tables.encoding.encoding import Encoded, EncodedRows, Encoding
from app.tables.encoding.fitting import check_holidays, fit_encoding
from app.tables.errors import ONE_TARGET, NotJsonError, TableError
from app.tables.formats.csv_reply import write_csv
from app.tables.formats.files import read_file
from app.tables.formats.json_rows import from_arrays, from_records, parse_json
from app.tables.options import ColumnChoices, ReadOptions, TableLimits
from app.tables.previews import Preview, preview
from app.tables.table import Table

__all__ = [
    "ONE_TARGET",
    "ColumnChoices",
    "Encoded",
    "EncodedRows",
    "Encoding",
    "NotJsonError",
    "Preview",
    "ReadOptions",
    "Table",
    "TableError",
    "TableLimits",
    "check_holidays",
    "fit_encoding",
    "from_arrays",
    "from_records",
    "parse_json",
    "preview",
    "read_file",
    "write_csv",
]
