"""Finds the header among the rows above the data, and the columns' names in it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

from app.tables.cells.kinds import is_value, kind_of
from app.tables.formats.expectation import Expectation
from app.tables.formats.shape import Row, Shape, count_units, filled, same_cells
from app.tables.formats.survey import COMMENT
from app.tables.spelling import level_value

_DEEPEST = 20  # rows between the names and the data
_FEWEST_TO_TELL = 3


def find_header(
    rows: Sequence[Row], first: int, shape: Shape, expected: Expectation
) -> tuple[int | None, int]:
    """Return the header's row, if any, and the row where the data would start without one.

    `first` is a row of the longest run. Notes, bad rows and repeated names may split a table into
    several, so every stretch of data down to that one is examined.
    """
    places = [i for i, row in enumerate(rows[: first + 2]) if any(row)]
    stretches: list[tuple[int | None, int]] = []
    above: list[int] = []
    for i in places:
        is_data = shape.is_data(rows[i]) and not expected.is_header(rows[i])
        if is_data and (above or not stretches):
            header = _best(rows, above[-_DEEPEST:], shape, expected, is_top=not stretches)
            stretches.append((header, i))
        above = [] if is_data else [*above[-_DEEPEST:], i]
        if is_data and i >= first:
            break
    if above and (not stretches or stretches[-1][1] < first):  # no row there is beyond doubt
        near = [i for i in places if i >= first - _DEEPEST]
        near = near[:-1] if len(near) > 1 and not expected.is_header(rows[near[-1]]) else near
        stretches.append((_best(rows, near, shape, expected, is_top=True), first))

    headers = [header for header, _ in stretches if header is not None]
    wanted = [i for i in headers if expected.is_header(rows[i])] or headers
    if not wanted:
        return None, stretches[0][1] if stretches else first
    top = header = next(i for i in wanted if same_cells(rows[i], rows[wanted[-1]]))
    while top and shape.is_full(rows[top - 1]):
        top -= 1
    # Below many full rows, a row of words is one more row of a table that is mostly words.
    is_inside = header - top > _FEWEST_TO_TELL and not expected.is_header(rows[header])
    return (None if shape.is_data(rows[top]) else top, top) if is_inside else (header, first)


def _best(
    rows: Sequence[Row], places: list[int], shape: Shape, expected: Expectation, *, is_top: bool
) -> int | None:
    def merit(i: int) -> tuple[bool, float, bool, int] | None:
        row, is_expected = rows[i], expected.is_header(rows[i])
        fitting, foreign = shape.count(row)
        below = [rows[k] for k in places if k > i]
        is_comment = bool(COMMENT.match(row[0]))
        fits = len(row) >= shape.width - 1 and not any(row[shape.width :])
        names = len({cell for cell in row if cell}) - fitting
        if not is_expected:
            is_wide = filled(row) > min(1, shape.used - 2) and 2 * filled(row) >= shape.used
            if not (is_wide and (foreign > fitting or is_top) and (foreign or not shape.kinds)):
                return None
            if not is_top and 2 * names < filled(row):
                return None
            # Prose has any number of words, so it is a header only if nothing speaks against it.
            is_exact = len(row) == shape.width
            if is_comment and not (is_exact and all(len(r) in (1, len(row)) for r in below)):
                return None
            if expected.is_positional and (is_comment or not is_exact):
                return None
            if not fits and (below or shape.width > 1):
                return None
        is_remark = (is_comment and not all(COMMENT.match(r[0]) for r in below)) or (
            row[0].endswith(":")
        )
        score = names + (not row[0]) - count_units(row) / 2 - is_remark
        blocks_below = sum(b - a > 1 for a, b in pairwise([k for k in places if k >= i]))
        return is_expected, score - blocks_below - shape.width * (not fits), not is_comment, -i

    merits = {i: found for i in places if (found := merit(i))}
    return max(merits, key=merits.__getitem__, default=None)


def names_are_numbers(row: Row, body: Sequence[Row]) -> bool | None:
    """Whether a first row of numbers holds names such as years or wavelengths. None is "perhaps".

    Such names rise from column to column, as the rows below them do not, and are unlike the
    values in their columns.
    """
    places = [j for j, cell in enumerate(row) if kind_of(cell) == "number"]
    if [cell for cell in row if cell] == [str(j) for j in range(filled(row))]:
        # pandas calls its columns 0, 1, 2 when they have no names.
        is_integer = all(cell.isdigit() for other in body for cell in other)
        if (len(row) > 2 or not row[0]) and not is_integer:
            return True
    steps = _steps([row[j] for j in places])
    if not steps or not (min(steps) > 0 or max(steps) < 0) or len(body) < _FEWEST_TO_TELL:
        return False
    unlike = sum(_is_unlike(row[j], [other[j] for other in body]) for j in places[:50])
    is_even = len(steps) > 1 and len(set(steps)) == 1
    is_years = all(row[j].isdigit() and 1800 <= float(row[j]) <= 2100 for j in places)
    if (is_even or is_years or len(steps) > 3) and 5 * unlike >= 4 * len(places[:50]):
        return True
    others = (_steps([other[j] for j in places]) for other in body)
    if (is_even or is_years) and not any(len(set(other)) == 1 for other in others):
        return True if is_years and len(steps) > 1 and is_even else None
    return False


def _steps(cells: Row) -> list[float]:
    values = [level_value(cell) or 0.0 for cell in cells]
    return [round(b - a, 9) for a, b in pairwise(values)]


def _is_unlike(cell: str, column: Row) -> bool:
    values = [value for other in column if (value := level_value(other)) is not None]
    if not values or (number := level_value(cell)) is None:
        return False
    low, high = min(values), max(values)
    is_far = not low - 2 * (high - low) <= number <= high + 2 * (high - low)
    return is_far or (len(column) > 9 and cell.isdigit() and not any(map(str.isdigit, column)))


def column_names(
    header: Row, above: Sequence[Row], below: Sequence[Row], comments: Sequence[str]
) -> list[str]:
    """Return the header's names without any comment mark.

    The header's other rows complete the names that are empty or repeated.
    """
    names = list(header)
    mark = COMMENT.match(names[0])
    if mark and (mark[1][0] == "#" or any(line.startswith(mark[1]) for line in comments)):
        bare = names[0][mark.end() :].strip()
        if bare and bare not in names and not bare.startswith("of "):
            names[0] = bare
    for row in [*above, *below]:
        cells = [*row[: len(names)], *[""] * (len(names) - len(row))]
        if filled(cells) == 1 and cells[0]:  # pandas names its index in a row of its own
            names[0] = cells[0]
        elif not any(map(is_value, cells)):
            is_units = 2 * count_units(cells) > filled(cells)
            counts = Counter(names)
            groups: Iterable[str] = accumulate(cells, lambda left, cell: cell or left)
            names = [
                (f"{group} {name}" if row in above else f"{name} {group}").strip()
                if name and counts[name] > 1
                else name
                for name, group in zip(names, groups, strict=True)
            ]
            names = [n or ("" if is_units else c) for n, c in zip(names, cells, strict=True)]
    return names
