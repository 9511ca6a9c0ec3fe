"""The rules for names and aliases, and the `name`, `name:3`, `name:alias` notation."""

import re
from dataclasses import dataclass

from models_store.errors import InvalidNameError

MAX_NAME_LENGTH = 128
NAME_PATTERN = rf"^[A-Za-z0-9._-]{{1,{MAX_NAME_LENGTH}}}$"


@dataclass(frozen=True)
class Reference:
    """Points at one version of a model: the newest, unless `version` or `alias` is given."""

    name: str
    version: int | None = None
    alias: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Reference":
        name, colon, tag = text.partition(":")
        if not colon:
            return cls(name)
        if is_name(tag) and tag.isdigit():
            return cls(name, version=int(tag))
        return cls(name, alias=tag)

    @property
    def is_newest(self) -> bool:
        return self.version is None and self.alias is None


def is_name(text: str) -> bool:
    # A URL cannot hold a path segment of dots alone.
    return bool(re.fullmatch(NAME_PATTERN, text) and text.strip("."))


def check_name(name: str) -> None:
    if not is_name(name):
        raise InvalidNameError("invalid_name", _rule("name", name))


def check_alias(alias: str) -> None:
    if not is_name(alias):
        raise InvalidNameError("invalid_alias", _rule("alias", alias))
    if alias.isdigit():
        raise InvalidNameError(
            "invalid_alias",
            f"The alias {alias!r} would be read as a version number. Put a letter in it.",
        )


def quoted(text: str) -> str:
    """Quote a user's text so that it is safe and short enough for a message."""
    return repr(text if len(text) <= MAX_NAME_LENGTH else text[:MAX_NAME_LENGTH] + "...")


def _rule(what: str, text: str) -> str:
    return (
        f"{quoted(text)} is not a valid {what}. Use 1 to {MAX_NAME_LENGTH} letters, digits, "
        "`.`, `_` or `-`, and not dots alone."
    )
