"""A clean table comes back from any mixture of its disguises; and any bytes get an answer."""

import os
import time
from itertools import count, takewhile

import numpy as np
import pytest

from app.api.replies.statuses import status_of
from app.tables import ReadOptions, TableError, preview, read_file
from tests.app.tables.dressing import NAMES, Document, clean_rows, dressed
from tests.app.tables.shortcuts import predict, train

CLEAN = train(Document(clean_rows()).text(), "yield")
ARFF = "@relation r\n@attribute 'a b' {x,'y z'}\n@attribute yield real\n@data\nx,1\n'y z',2\nx,?\n"
SPLINTERS = [
    *(b'"', b"'", b"\n", b"\r", b",", b";", b"\t", b"  ", b"#", b"%", b"\0", b"\xff", b"{", b"\\"),
    *(
        b"Total",
        b"-999",
        b"1e999",
        b"..",
        b"99:99",
        b"2019-W99",
        b"1/1/57",
        b"PT1S",
        b"$-",
        b"yield",
    ),
]


@pytest.mark.parametrize("seed", range(60))
def test_the_clean_table_comes_back(seed):
    file, rows = dressed(seed)
    trained = train(file, "yield")
    clean = train([dict(zip(NAMES, row, strict=True)) for row in rows], "yield")
    assert trained.encoding.input_names == clean.encoding.input_names
    assert (trained.X.tolist(), trained.y.tolist()) == (clean.X.tolist(), clean.y.tolist())

    shown = preview(read_file(file if isinstance(file, bytes) else file.encode()), ReadOptions())
    assert (shown.row_count, [column.name for column in shown.columns]) == (len(rows), NAMES)
    assert predict(trained, file, with_target=True).X.tolist() == clean.X.tolist()


def damaged(seed):
    random = np.random.default_rng(seed)
    file = ARFF if seed % 8 == 0 else dressed(seed)[0]
    data = bytearray(
        file if isinstance(file, bytes) else file.encode()[-random.integers(9, 1500) :]
    )
    for _ in range(random.integers(1, 12)):
        start = random.integers(len(data) + 1)
        data[start : start + random.integers(30) // 9] = SPLINTERS[random.integers(len(SPLINTERS))]
    return bytes(data)


def test_damaged_files_give_a_table_or_a_refusal():
    statuses, deadline = set(), time.monotonic() + float(os.environ.get("FUZZ_SECONDS", 5))
    for seed in takewhile(lambda seed: seed < 40 or time.monotonic() < deadline, count()):
        for attempt in (
            lambda file: preview(read_file(file), ReadOptions()).row_count > 0,
            lambda file: np.isfinite(train(file, "yield").X).all(),
            lambda file: np.isfinite(predict(CLEAN, file).X).all(),
        ):
            try:
                assert attempt(damaged(seed)), seed
                statuses.add(200)
            except TableError as error:
                statuses.add(status_of(error))
    assert {200, 422} <= statuses <= {200, 400, 413, 415, 422}
