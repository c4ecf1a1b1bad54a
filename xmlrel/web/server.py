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

    from xmlrel.web.app import routes
    from xmlrel.web.guard import Guard
except ModuleNotFoundError as error:
    raise UsageError("the browser needs Starlette and uvicorn: pip install 'xmlrel[web]'") from error

from xmlrel.web.workers import Workers

_USUAL_PORT = 8765


class Server:
    """A running server. `url` is its address, with the token."""

    def __init__(self, store: str, host: str, port: int | None, time_limit: float) -> None:
        if store == MEMORY:
            raise UsageError("a store in memory cannot be served, since other processes read it; open one in a file")
        if not isinstance(time_limit, int | float) or not 0 <= time_limit < math.inf:
            raise UsageError(f"the time limit is a number of seconds, or 0 for none, not {time_limit!r}")
        self._stack, listener = ExitStack(), _listen(host, port)
        number, port = listener.getsockname()[:2]
        address, token = ipaddress.ip_address(number), secrets.token_hex(16)
        self._stack.enter_context(listener)
        shown = socket.gethostname() if address.is_unspecified else host
        self.url = f"http://{f'[{shown}]' if ':' in shown else shown}:{port}/{token}/"
        self._workers = Workers(os.path.abspath(store))
        names = {"localhost", shown.lower()}
        app = Guard(routes(token, self._workers, store, time_limit), token, names, is_exposed=not address.is_loopback)
        config = uvicorn.Config(
            app,
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            h11_max_incomplete_event_size=1 << 20,  # A table's columns are all in its address.
        )
        with self._stack:
            if not address.is_loopback:
                warnings.warn(_exposure(store, host, port, address.is_unspecified), XmlrelWarning, stacklevel=3)
            self._server = uvicorn.Server(config)
            self._ended = threading.Event()
            threading.Thread(target=lambda: asyncio.run(self._run(listener)), daemon=True).start()
            self._stack = self._stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Server {self.url}>"

    def wait(self) -> None:
        """Block until `close` is called by another thread, or Ctrl-C."""
        while not self._ended.wait(1):
            pass

    def close(self) -> None:
        """Stop listening, and end every query that is running."""
        self._server.should_exit = True
        self._ended.wait()
        self._stack.close()

    def open_browser(self) -> None:
        """Every user can read a command line, so the browser is given a private file that leads on to the address."""
        workspace = self._stack.enter_context(Workspace())
        page, url = workspace.path / "open.html", html.escape(self.url)
        page.touch(0o600)
        page.write_text(f'<meta http-equiv="refresh" content="0;url={url}"><a href="{url}">Open the store</a>', "utf-8")
        threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()

    async def _run(self, listener: socket.socket) -> None:
        try:
            await self._workers.warm()
            serving = asyncio.create_task(self._server.serve([listener]))
            while not serving.done():
                await asyncio.wait([serving], timeout=0.1)
                if self._server.should_exit:  # uvicorn would wait for the queries; this ends them as a lost page does.
                    for connection in list(self._server.server_state.connections):
                        connection.transport.abort()
            await serving
        finally:
            try:
                await self._workers.close()
            finally:
                self._ended.set()


def _listen(host: str, port: int | None) -> socket.socket:
    """With no port, the usual one if it is free, and otherwise any."""
    if not isinstance(host, str) or not host:
        raise UsageError(f"the host is a name or an address, such as 127.0.0.1, not {host!r}")
    if port is not None and (not isinstance(port, int) or not 0 <= port <= 65535):
        raise UsageError(f"a port is a whole number from 0 to 65535, not {port!r}")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, _USUAL_PORT if port is None else port), family=family)
    except (OSError, TypeError, ValueError) as error:
        if port is None:
            return _listen(host, 0)
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise UsageError(f"cannot listen on {host}, port {port}: {cause}; choose another `host=` or `port=`") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Or each reply waits 40 ms between its parts.
    return listener


def _exposure(store: str, host: str, port: int, is_everywhere: bool) -> str:
    where = "every network that this machine is on" if is_everywhere else f"the network of {host}"
    return (
        f"port {port} is open to {where}. Anyone there who has the address can read all of {store}, and run queries "
        "on this machine. Nothing is encrypted, so whoever sees the traffic has the address and the data. "
        f"It is safer to leave out `host=`, and to connect with: ssh -L {port}:127.0.0.1:{port} THIS-MACHINE"
    )
