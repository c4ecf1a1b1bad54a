"""Keep out other sites and the machine's other users.

The token is the first step of every address. A cookie would not do, since a browser sends it to every port of a host.
"""

import ipaddress
import re
import secrets
from collections.abc import Collection
from http import HTTPStatus

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_SECURITY_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cross-origin-resource-policy": "same-origin",
    "cross-origin-opener-policy": "same-origin",
    "cache-control": "no-store",
}
_HOST_HEADER = r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[^:\[\]]+))(?::[0-9]+)?"


class AccessGuard:
    """Middleware that passes on only a GET which has the token and names this server, and adds security headers."""

    def __init__(self, app: ASGIApp, token: str, host_names: Collection[str], *, is_exposed: bool) -> None:
        """`host_names` are the server's names, in lower case. `is_exposed` says that it listens beyond loopback."""
        self._app = app
        self._token = token
        self._host_names = host_names
        self._is_exposed = is_exposed

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_SECURITY_HEADERS)
            await send(message)

        responder = self._refusal(scope) or self._app
        await responder(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> ASGIApp | None:
        """Return the response that refuses a request, or None if the request may pass."""
        if not self._names_this_server(Headers(scope=scope).get("host", "")):
            message = "This is not the host in the address that xmlrel serve printed.\n"
            return PlainTextResponse(message, HTTPStatus.FORBIDDEN)
        first_step, _, _ = scope["path"].removeprefix("/").partition("/")
        if not secrets.compare_digest(first_step.encode(errors="replace"), self._token.encode()):
            message = "Use the whole address that xmlrel serve printed. It is new at each start.\n"
            return PlainTextResponse(message, HTTPStatus.FORBIDDEN)
        if scope["method"] != "GET":
            return PlainTextResponse("This server only reads.\n", HTTPStatus.METHOD_NOT_ALLOWED, {"allow": "GET"})
        return None

    def _names_this_server(self, host_header: str) -> bool:
        """Whether a Host header is acceptable, with any port, so that tunnels work.

        Another site can point a name of its own at this machine (DNS rebinding), but cannot do that with an IP address.
        """
        match = re.fullmatch(_HOST_HEADER, host_header.lower())
        if match is None:
            return False
        host = match["ipv6"] or match["name"]
        try:
            address = ipaddress.ip_address(host)
        except ValueError:
            return host in self._host_names
        return address.is_loopback or self._is_exposed
