"""Resolves the fields of a training request that name columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from app.tables.errors import ONE_TARGET, TableError
from app.tables.messages import listed_names, quoted
from app.tables.options import ColumnChoices, comma_separated
from app.tables.spelling import PADDING
from app.tables.table import Cells, Table


@dataclass(frozen=True)
class Selection:
    """The request's choices, in the table's own spellings."""

    target: str
    target_cells: Cells
    target_position: int | None
    features: list[str]
    categorical: set[str]
    roles: dict[str, str]
    groups: tuple[str, ...]
    indexes: list[str]
    positions: tuple[str, ...]
    warnings: list[str]


def select_columns(table: Table, choices: ColumnChoices, *, models_groups: bool) -> Selection:
    target, cells, warnings = _target(table, choices.target)
    chosen = resolve(table, "features", choices.features)
    ignored = resolve(table, "ignore", choices.ignore)
    categorical = resolve(table, "categorical", choices.categorical)
    for field, names in (("features", chosen), ("ignore", ignored), ("categorical", categorical)):
        if target in names:
            raise _contradiction(f"{quoted(target)} is the target, and is also in `{field}`")
    if both := [name for name in chosen if name in ignored]:
        raise _contradiction(f"`features` and `ignore` both list {listed_names(both)}")

    groups = group_columns(table, choices.group)
    roles = _roles(table, choices, groups, target, chosen)
    if models_groups and 0 < len(dropped := [n for n in groups if n in ignored]) < len(groups):
        raise _contradiction(f"`group` and `ignore` both list {listed_names(dropped)}")
    others = [name for name in table.names if name != target]
    asked_for = {*chosen, *categorical, *roles.values(), *groups, target}
    indexes = [name for name in table.indexes if name not in asked_for]
    unused = {*ignored, *indexes, *roles.values(), *groups}
    features = chosen if choices.features is not None else [n for n in others if n not in unused]
    if (time := roles.get("time")) and time in (*ignored, *categorical):
        raise _contradiction(
            f"{quoted(time)} is the `time`, and is also in `ignore` or `categorical`"
        )
    inputs = {time, *(groups if models_groups else ())} - {*ignored}
    inputs.update(features)
    features = [name for name in dict.fromkeys([*chosen, *others]) if name in inputs]
    in_place = not table.named and table.y is None
    return Selection(
        target=target,
        target_cells=cells,
        target_position=table.names.index(target) if in_place else None,
        features=features,
        categorical=set(categorical),
        roles=roles,
        groups=tuple(groups),
        indexes=[name for name in indexes if not chosen and name not in ignored],
        # Rows that came without names will come that way again, at their full width.
        positions=tuple(features if table.named else others),
        warnings=warnings,
    )


def group_columns(table: Table, group: str | Sequence[str] | None) -> list[str]:
    """Return the columns of `group`. Text is cut at its commas, unless it is a column's name."""
    if isinstance(group, str) and group:
        group = [group] if table.find(group) else comma_separated(group) or [group]
    return resolve(table, "group", group)


def _roles(
    table: Table, choices: ColumnChoices, groups: list[str], target: str, chosen: list[str]
) -> dict[str, str]:
    """Return the column of each role but the group, and refuse a column that has two roles."""
    asked: dict[str, Sequence[str | None]] = {
        "weight": [choices.weight],
        "noise_sd": [choices.noise_sd],
        "group": groups,
        "time": [choices.time],
    }
    roles: dict[str, str] = {}
    taken = {target: "the target"}
    for field, spellings in asked.items():
        for name in resolve(table, field, [*filter(None, spellings)]):
            if name in taken or (name in chosen and field not in ("group", "time")):
                other = taken.get(name, "in `features`")
                raise _contradiction(f"{quoted(name)} is the `{field}`, and is also {other}")
            roles[field], taken[name] = name, f"the `{field}`"
    roles.pop("group", None)
    return roles


def resolve(table: Table, field: str, names: Sequence[str] | None) -> list[str]:
    """Return the table's spelling of each name that a field lists."""
    found = []
    for name in names or ():
        if (match := table.find(name)) is None:
            raise TableError(
                "unknown_column",
                f"`{field}` names {quoted(name)}, which is not a column. "
                f"{table.suggestion(name, table.names if table.named else ())}",
            )
        found.append(match)
    return list(dict.fromkeys(found))


def _target(table: Table, asked: str | None) -> tuple[str, Cells, list[str]]:
    if table.y is not None:
        name = (asked or "").strip(PADDING)
        if name and table.find(name):
            raise _contradiction(f"`y` is given, and `target` names the column {quoted(name)} too")
        if not name:
            name = "y"
            while table.find(name):
                name += "_"
        return name, table.y, []
    if asked is not None:
        parts = [part for part in re.split(r"""\s*[][,;|+&"']\s*|\s+and\s+""", asked) if part]
        for names in (parts, asked.split()) if not table.find(asked) else ():
            if len(names) > 1 and all(map(table.find, names)):
                raise TableError(
                    "unknown_column", f"`target` names {listed_names(names)}. {ONE_TARGET}"
                )
        [name] = resolve(table, "target", [asked])
        return name, table.columns[name], []
    if table.named or table.lines is None:
        raise TableError(
            "missing_target",
            f"Set `target` to the column to predict, one of {listed_names(table.names)}; "
            "or send `y` beside `X`.",
        )
    name = table.names[-1]
    warning = (
        f"The file has no header and no `target` was given, so it is the last, {quoted(name)}."
    )
    return name, table.columns[name], [warning]


def _contradiction(cause: str) -> TableError:
    return TableError("contradictory_fields", f"{cause}. Keep only one.")
