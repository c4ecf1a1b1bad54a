"""The routes: the page's files, and `api/JOB` for each job of `work.jobs`."""

import asyncio
import json
from contextlib import aclosing
from pathlib import Path
from urllib.parse import quote

from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route, Router
from starlette.types import Receive, Scope, Send

from xmlrel.web.frames import DATA
from xmlrel.web.workers import Workers, failure

_STATIC = Path(__file__).with_name("static")
_FILE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
"""The system's own table of types may call a script plain text, which a browser then refuses."""
_DOWNLOAD_TYPES = {"csv": "text/csv; charset=utf-8", "jsonl": "application/jsonl"}


def routes(token: str, workers: Workers, store: str, time_limit: float) -> Router:
    files = {path.name: path for path in _STATIC.glob("*") if path.suffix in _FILE_TYPES}

    async def file(request: Request) -> Response:
        if not (path := files.get(request.path_params.get("name", "index.html"))):
            return PlainTextResponse("There is no such file.\n", 404)
        return Response(path.read_bytes(), media_type=_FILE_TYPES[path.suffix])

    api = _Api(workers, store, time_limit)
    return Router([Route(f"/{token}/", file), Route(f"/{token}/{{name}}", file), Route(f"/{token}/api/{{job}}", api)])


class _Api:
    """Relays a worker's reply, for as long as somebody waits for it."""

    def __init__(self, workers: Workers, store: str, time_limit: float) -> None:
        self._workers, self._store, self._time_limit = workers, store, time_limit

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def stop_when_gone() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass
            if not is_answered.is_set():
                reply.cancel()

        async def send_noting(message: Scope) -> None:
            if message["type"] == "http.response.body" and not message.get("more_body"):
                is_answered.set()
            await send(message)

        is_answered, request = asyncio.Event(), Request(scope)
        job = request.path_params["job"]
        replying = self._download if job == "download" else self._answer
        reply = asyncio.create_task(replying(request, send_noting))
        watch = asyncio.create_task(stop_when_gone())
        try:
            await asyncio.wait([reply])
        finally:
            watch.cancel()
            reply.cancel()
        if not reply.cancelled():
            reply.result()

    async def _answer(self, request: Request, send: Send) -> None:
        job = request.path_params["job"]
        try:
            async with asyncio.timeout(self._time_limit or None):
                [(status, body)] = [each async for each in self._workers.ask(job, request.query_params.multi_items())]
        except TimeoutError:
            limit = f"stopped at the time limit of {self._time_limit:g} s; 'xmlrel serve --time-limit' sets another"
            status, body = failure(504, limit)
        if job == "outline" and status == 200:
            body = b'{"time_limit":%s,%s' % (json.dumps(self._time_limit).encode(), body[1:])
        await Response(body, status, media_type="application/json")(request.scope, request.receive, send)

    async def _download(self, request: Request, send: Send) -> None:
        """A download has no time limit. If it fails half-way it is left unended, so the browser says that it failed."""
        format, is_begun = request.query_params.get("format", "csv"), False
        name = quote(f"{Path(self._store).stem}.{format}", safe="", errors="replace")
        headers = [
            (b"content-type", _DOWNLOAD_TYPES.get(format, "application/octet-stream").encode()),
            (b"content-disposition", f"attachment; filename*=UTF-8''{name}".encode()),
        ]
        async with aclosing(self._workers.ask("download", request.query_params.multi_items())) as frames:
            async for kind, body in frames:
                if kind not in (DATA, 200):
                    if not is_begun:
                        await Response(body, kind, media_type="application/json")(request.scope, request.receive, send)
                    return
                if not is_begun:
                    await send({"type": "http.response.start", "status": 200, "headers": headers})
                    is_begun = True
                await send({"type": "http.response.body", "body": b"" if kind else body, "more_body": kind == DATA})
