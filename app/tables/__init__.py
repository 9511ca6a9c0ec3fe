"""Bytes to typed columns to a matrix. One reader serves training, prediction and the rest.

read_file, from_arrays, from_records    give a Table, whose cells have no type yet
fit_encoding                            types its columns and gives an Encoding
Encoding.encode                         reads later tables as the first was read
"""

from app.tables.csv_reply import write_csv
from app.tables.encoding import Encoded, Encoding
from app.tables.fitting import fit_encoding
from app.tables.formats.files import read_file
from app.tables.formats.json_rows import from_arrays, from_records, parse_json
from app.tables.options import ColumnChoices, ReadOptions, TableLimits
from app.tables.previews import Preview, preview
from app.tables.table import Table

__all__ = [
    "ColumnChoices",
    "Encoded",
    "Encoding",
    "Preview",
    "ReadOptions",
    "Table",
    "TableLimits",
    "fit_encoding",
    "from_arrays",
    "from_records",
    "parse_json",
    "preview",
    "read_file",
    "write_csv",
]
