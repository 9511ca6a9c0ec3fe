"""The middleware round every request. It is plain ASGI, since every prediction pays for it."""
