"""What happens around every request. Plain ASGI, since every prediction pays for it."""
