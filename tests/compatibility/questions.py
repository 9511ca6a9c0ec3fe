"""Asks a model the questions that the second release was asked.

The recorded replies went through `comparable`, so what it leaves out and keeps cannot change.
"""

from tests.support.api import ok, succeeded
from tests.support.live import TIMEOUT

_MOST_NUMBERS = 12


def answers(client, model, requests):
    """Each request is a path, with `{}` for the model, and a JSON body or None."""
    replies = {}
    for name, (path, body) in requests.items():
        reply = ok(client.request("POST" if body else "GET", path.format(model), json=body))
        replies[name] = comparable(reply, thin=name in ("parameters", "description"))
    return replies


def appended(client, model, records):
    path = f"/models/{model}/append?wait={TIMEOUT}"
    return succeeded(client.post(path, json={"records": records}))


def comparable(value, thin=False):
    """Wording is free to change, so warnings become their count and descriptions a truth value.

    With `thin`, a long list becomes its length and an even sample, which keeps the files small.
    """
    if isinstance(value, dict):
        wordless = {"warnings": len, "description": bool}
        return {
            key: wordless[key](item) if key in wordless else comparable(item, thin)
            for key, item in value.items()
        }
    if not isinstance(value, list):
        return value
    if thin and len(value) > _MOST_NUMBERS and not isinstance(value[0], dict | str):
        step = -(-len(value) // _MOST_NUMBERS)
        return {"length": len(value), "sample": comparable(value[::-step], thin)}
    return [comparable(item, thin) for item in value]
