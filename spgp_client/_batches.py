"""Predicts a large table piece by piece, all with one version of the model."""

from collections.abc import Callable
from typing import Any

from spgp_client._errors import ApiError
from spgp_client._replies import Document
from spgp_client._rows import Divisible, File
from spgp_client._tables import Table

BATCH_CELLS = 1_000_000  # even as JSON, well under the server's default limit

Ask = Callable[[str, File | Divisible], Document]  # from a model's reference and rows to a reply


def predict_in_batches(ask: Ask, reference: str, table: Table, batch_rows: int) -> Document:
    """Return the reply that one request would give, except that warnings are for each piece."""
    rows, fields = table.rows, table.fields
    # Pieces would lose the correlation between their rows, which is what these outputs are for.
    if fields.get("samples") or "covariance" in fields.get("outputs", ()):
        return ask(reference, rows)
    if not isinstance(rows, File):
        return _ask_in_pieces(ask, reference, rows, batch_rows)
    try:
        return ask(reference, rows)
    except ApiError as error:
        if _is_too_large(error) and (opened := rows.divisible(fields.get("header", True))):
            return _ask_in_pieces(ask, reference, opened, batch_rows)
        raise


def _ask_in_pieces(ask: Ask, reference: str, rows: Divisible, batch_rows: int) -> Document:
    size = max(min(batch_rows, BATCH_CELLS // max(rows.width, 1)), 1)
    joined: Document = {}
    start = 0
    while not joined or start < len(rows):
        piece = rows[start : start + size]
        place = f"In the piece that begins at row {start + 1}: " if start else ""
        try:
            reply = ask(reference, piece)
        except ApiError as error:
            if _is_too_large(error) and len(piece) > 1:
                size = (len(piece) + 1) // 2
                continue
            error.detail = place + error.detail
            raise
        reply["warnings"] = [place + warning for warning in reply["warnings"]]
        joined = _extended(joined, reply) if joined else reply
        # A name or an alias could move to another version before the next piece.
        reference = f"{reply['model']}:{reply['version']}"
        start += len(piece)
    return joined


def _is_too_large(error: ApiError) -> bool:
    return error.status == 413 or error.code == "reply_too_large"


def _extended(joined: Any, addition: Any) -> Any:
    """Append one reply's lists to another's, at any depth. Other values stay as they were."""
    if isinstance(joined, dict):
        return {key: _extended(value, addition[key]) for key, value in joined.items()}
    if isinstance(joined, list):
        joined.extend(addition)
    return joined
