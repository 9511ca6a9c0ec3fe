"""Shapes that several resources share."""

from typing import Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict

Item = TypeVar("Item")


class Reply(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Page(Reply, Generic[Item]):
    """Part of a list."""

    items: list[Item]
    total: int
    """The length of the whole list."""
    limit: int
    offset: int


class Health(Reply):
    status: Literal["ok"]


class Problem(Reply):
    """An error, as in RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    code: str
    """A stable name for the error, which programs can test."""
    detail: str
    """The cause and how to mend it, for people to read."""
    request_id: str
    """The request's id, which is also in the `X-Request-ID` header and the server's log."""
