"""Fetches a long list one page at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import sqlalchemy as sa

Item = TypeVar("Item")


@dataclass(frozen=True)
class Page(Generic[Item]):
    items: list[Item]
    total: int


def fetch_page(
    connection: sa.Connection, query: sa.Select[*tuple[Any, ...]], limit: int, offset: int
) -> tuple[Sequence[sa.Row[*tuple[Any, ...]]], int]:
    """Return one page of a query's rows, and the number of rows on all pages."""
    count = sa.select(sa.func.count()).select_from(query.order_by(None).subquery())
    total = connection.execute(count).scalar_one()
    if offset >= total:
        return [], total
    return connection.execute(query.limit(min(limit, total)).offset(offset)).all(), total
