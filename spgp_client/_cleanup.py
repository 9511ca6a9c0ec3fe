"""Deletes a stored model from its server once its owner has gone, or when the program ends."""

import atexit
import sys
import weakref
from collections import deque
from contextlib import suppress

from spgp_client._client import Client
from spgp_client._errors import SpgpError
from spgp_client._forks import PerProcess

_Stored = tuple[Client, str]  # a connection, and the reference of a model on its server


class _Ledger:
    """The models that one process stored. A forked child leaves its parent's alone."""

    def __init__(self) -> None:
        self.stored: set[_Stored] = set()
        self.unwanted: deque[_Stored] = deque()
        # A child of multiprocessing ends without running atexit's functions, but does run these.
        if finalize := getattr(sys.modules.get("multiprocessing.util"), "Finalize", None):
            finalize(None, _delete_all, exitpriority=0)


_ledger = PerProcess(_Ledger)


def delete_with(owner: object, client: Client, reference: str) -> None:
    """Have a stored model deleted after `owner` is collected, and at the latest at exit."""
    ledger = _ledger.get()
    ledger.stored.add((client, reference))
    # A finaliser may run anywhere, even inside a request, so it only takes note.
    weakref.finalize(owner, ledger.unwanted.append, (client, reference))


def delete_unwanted() -> None:
    """Delete the models whose owners have been collected."""
    ledger = _ledger.get()
    with suppress(IndexError):
        while True:
            _delete(ledger, ledger.unwanted.popleft())


@atexit.register
def _delete_all() -> None:
    """Finalisers also run at exit, but maybe after this, so it does not wait for their notes."""
    if ledger := _ledger.peek():
        for stored in ledger.stored.copy():
            _delete(ledger, stored)


def _delete(ledger: _Ledger, stored: _Stored) -> None:
    client, reference = stored
    if stored in ledger.stored:
        with suppress(SpgpError, RuntimeError):  # its service or its client has gone
            client.delete(reference)
        ledger.stored.discard(stored)  # only now, so that one cut short by Ctrl-C is done at exit
