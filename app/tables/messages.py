"""The wording that errors and warnings share."""

from collections.abc import Sequence

LONGEST_QUOTE = 60


def quoted(text: str) -> str:
    """Quote a user's name or value, cut to a length that fits in a sentence."""
    return f"'{text}'" if len(text) <= LONGEST_QUOTE else f"'{text[:LONGEST_QUOTE]}…'"


def listed(items: Sequence[object], *, total: int | None = None, most: int = 5) -> str:
    """Join items for a message, as in "a, b and c" or "a, b and 7 more"."""
    words = [str(item) for item in items[:most]]
    if unlisted := (len(items) if total is None else total) - len(words):
        words.append(f"{unlisted} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def listed_names(names: Sequence[str], most: int = 20) -> str:
    return listed([quoted(name) for name in names[:most]], total=len(names), most=most)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
