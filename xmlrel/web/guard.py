"""Keep out other sites and the machine's other users.

The token is the first step of every address. A cookie would not do, since a browser sends it to every port of a host.
"""

import ipaddress
import re
import secrets
from collections.abc import Collection

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HEADERS = {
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


class Guard:
    """Passes on only a GET that has the token and names this server. `names` are in lower case."""

    def __init__(self, app: ASGIApp, token: str, names: Collection[str], *, is_exposed: bool) -> None:
        self._app, self._token, self._names, self._is_exposed = app, token, names, is_exposed

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        await (self._refusal(scope) or self._app)(scope, receive, send_guarded)

    def _refusal(self, scope: Scope) -> ASGIApp | None:
        if not self._is_ours(Headers(scope=scope).get("host", "")):
            return PlainTextResponse("This is not the host in the address that xmlrel serve printed.\n", 403)
        given = scope["path"].removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(given.encode(errors="replace"), self._token.encode()):
            return PlainTextResponse("Use the whole address that xmlrel serve printed. It is new at each start.\n", 403)
        if scope["method"] != "GET":
            return PlainTextResponse("This server only reads.\n", 405, {"allow": "GET"})
        return None

    def _is_ours(self, host: str) -> bool:
        """Another site can point a name of its own at this machine, but not a number. Any port does, for tunnels."""
        if not (found := re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([^:\[\]]+))(?::[0-9]+)?", host.lower())):
            return False
        name = found[1] or found[2]
        try:
            return ipaddress.ip_address(name).is_loopback or self._is_exposed
        except ValueError:
            return name in self._names
