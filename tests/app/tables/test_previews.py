from app.tables import ReadOptions, preview, read_file
from tests.app.tables.shortcuts import LIMITS

TEXT = b""",size,city,sold,lift,age
0,80,Lyon,2025-01-01,yes,1
1,,Nice,2025-01-02,no,2
2,45.5,Lyon,2025-01-03,no,old
"""


def test_each_column_is_described_and_a_bad_one_stops_nothing():
    shown = preview(read_file(TEXT, ReadOptions(), LIMITS), ReadOptions())
    _, size, city, _, _, age = shown.columns
    kinds = ["left_out", "number", "category", "date", "boolean", "unreadable"]
    assert [column.kind for column in shown.columns] == kinds
    assert (size.low, size.high, size.missing) == (45.5, 80, 1)
    assert city.levels == ["Lyon", "Nice"]
    assert "'old' in row 3" in age.note
    assert (shown.row_count, shown.rows[1]) == (3, ["1", "", "Nice", "2025-01-02", "no", "2"])


def test_categorical_is_honoured():
    shown = preview(read_file(TEXT, ReadOptions(), LIMITS), ReadOptions(), categorical=["age"])
    assert shown.columns[-1].levels == ["1", "2", "old"]
