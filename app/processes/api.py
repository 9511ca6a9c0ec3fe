"""One API process, which answers on a listening socket inherited from `spgp serve`."""

import socket
import sys

import uvicorn

from app.logs import configure_logging
from app.processes.connections import Connection
from app.processes.lifetime import stop_with_parent
from app.settings import Settings

# Longer than the minute for which proxies keep a connection, or they meet a closed one.
_KEEP_ALIVE_SECONDS = 75


def main(listener: socket.socket) -> None:
    settings = Settings()
    stop_with_parent(settings.shutdown_seconds)
    configure_logging(settings.log_level)
    config = uvicorn.Config(
        "app.api.factory:create_app_from_environment",
        factory=True,
        log_config=None,
        access_log=False,
        server_header=False,
        http=Connection,
        ws="none",
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=round(settings.shutdown_seconds),
    )
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    inherited = socket.socket(fileno=int(sys.argv[1]))
    inherited.set_inheritable(False)
    main(inherited)
