"""The web console: static files that use nothing but the public API."""
