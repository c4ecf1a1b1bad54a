"""Listen, run the server on a thread of its own, and open the browser."""

import asyncio
import html
import ipaddress
import math
import os
import secrets
import socket
import threading
import warnings
import webbrowser
from contextlib import ExitStack
from typing import Self

from xmlrel.errors import UsageError, XmlrelWarning
from xmlrel.output.workspaces import Workspace
from xmlrel.storage.file.connection import MEMORY

try:
    import uvicorn

    from xmlrel.web.app import make_router
    from xmlrel.web.guard import AccessGuard
except ModuleNotFoundError as error:
    raise UsageError("the browser needs Starlette and uvicorn: pip install 'xmlrel[web]'") from error

from xmlrel.web.workers import WorkerPool

_DEFAULT_PORT = 8765
_ANY_FREE_PORT = 0
_MAX_PORT = 65535
_TOKEN_BYTES = 16
_MAX_REQUEST_BYTES = 1 << 20
"""A table's columns are all in its address."""
_EXIT_POLL_SECONDS = 0.1


class Server:
    """A running server that shows a store in the browser. `Store.serve` returns this.

    It runs on a thread of its own until `close` is called, or until the end of a `with` block.

    Attributes:
        url: The address of the page. It has a secret token in it: whoever has that can read the store.
    """

    def __init__(self, store: str, host: str, port: int | None, time_limit: float) -> None:
        """Start serving the store at the path `store`. The other arguments are those of `Store.serve`."""
        if store == MEMORY:
            raise UsageError("a store in memory cannot be served, since other processes read it; open one in a file")
        if not isinstance(time_limit, int | float) or not 0 <= time_limit < math.inf:
            raise UsageError(f"the time limit is a number of seconds, or 0 for none, not {time_limit!r}")
        with ExitStack() as resources:
            listener = resources.enter_context(_listen(host, port))
            bound_host, bound_port, *_ = listener.getsockname()
            address = ipaddress.ip_address(bound_host)
            if not address.is_loopback:
                warning = _exposure_warning(store, host, bound_port, on_every_network=address.is_unspecified)
                warnings.warn(warning, XmlrelWarning, stacklevel=3)

            token = secrets.token_hex(_TOKEN_BYTES)
            host_name = socket.gethostname() if address.is_unspecified else host
            url_host = f"[{host_name}]" if ":" in host_name else host_name
            self.url = f"http://{url_host}:{bound_port}/{token}/"
            self._workers = WorkerPool(os.path.abspath(store))
            router = make_router(token, self._workers, store, time_limit)
            app = AccessGuard(router, token, {"localhost", host_name.lower()}, is_exposed=not address.is_loopback)
            self._server = uvicorn.Server(_uvicorn_config(app))
            self._ended = threading.Event()
            threading.Thread(target=lambda: asyncio.run(self._run(listener)), daemon=True).start()
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Server {self.url}>"

    def wait(self) -> None:
        """Block until `close` is called by another thread, or until Ctrl-C."""
        while not self._ended.wait(timeout=1):
            pass

    def close(self) -> None:
        """Stop listening, and end every query that is running."""
        self._server.should_exit = True
        self._ended.wait()
        self._resources.close()

    def open_browser(self) -> None:
        """Open the page in the user's browser.

        Every user can read a command line, so the browser is given a private file that leads on to the address.
        """
        workspace = self._resources.enter_context(Workspace())
        url = html.escape(self.url)
        page = workspace.path / "open.html"
        page.touch(0o600)
        page.write_text(f'<meta http-equiv="refresh" content="0;url={url}"><a href="{url}">Open the store</a>', "utf-8")
        threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()

    async def _run(self, listener: socket.socket) -> None:
        try:
            await self._workers.start_ahead()
            serving = asyncio.create_task(self._server.serve([listener]))
            while not serving.done():
                await asyncio.wait([serving], timeout=_EXIT_POLL_SECONDS)
                if self._server.should_exit:  # uvicorn would wait for the queries; this ends them as a lost page does.
                    for connection in list(self._server.server_state.connections):
                        connection.transport.abort()
            await serving
        finally:
            try:
                await self._workers.close()
            finally:
                self._ended.set()


def _uvicorn_config(app: AccessGuard) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        http="h11",
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        h11_max_incomplete_event_size=_MAX_REQUEST_BYTES,
    )


def _listen(host: str, port: int | None) -> socket.socket:
    """Return a listening socket. With no port, it has the default one if that is free, and otherwise any."""
    if not isinstance(host, str) or not host:
        raise UsageError(f"the host is a name or an address, such as 127.0.0.1, not {host!r}")
    if port is not None and (not isinstance(port, int) or not 0 <= port <= _MAX_PORT):
        raise UsageError(f"a port is a whole number from 0 to {_MAX_PORT}, not {port!r}")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, _DEFAULT_PORT if port is None else port), family=family)
    except (OSError, TypeError, ValueError) as error:
        if port is None:
            return _listen(host, _ANY_FREE_PORT)
        reason = str(getattr(error, "strerror", None) or error)
        cause, _, _ = reason.partition(" (while")  # The rest repeats the address.
        raise UsageError(f"cannot listen on {host}, port {port}: {cause}; choose another `host=` or `port=`") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Or each reply waits 40 ms between its parts.
    return listener


def _exposure_warning(store: str, host: str, port: int, *, on_every_network: bool) -> str:
    networks = "every network that this machine is on" if on_every_network else f"the network of {host}"
    return (
        f"port {port} is open to {networks}. Anyone there who has the address can read all of {store}, and run queries "
        "on this machine. Nothing is encrypted, so whoever sees the traffic has the address and the data. "
        f"It is safer to leave out `host=`, and to connect with: ssh -L {port}:127.0.0.1:{port} THIS-MACHINE"
    )
