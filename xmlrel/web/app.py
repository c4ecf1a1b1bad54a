"""The routes: the page's files, and `api/JOB` for each job of `xmlrel.web_worker.jobs`."""

import asyncio
import json
from contextlib import aclosing
from http import HTTPStatus
from pathlib import Path
from urllib.parse import quote

from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route, Router
from starlette.types import Message, Receive, Scope, Send

from xmlrel.web.frames import DATA, Frame
from xmlrel.web.workers import WorkerPool, error_frame

_STATIC_FOLDER = Path(__file__).with_name("static")
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
"""The system's own table of types may call a script plain text, which a browser then refuses."""
_DOWNLOAD_MEDIA_TYPES = {"csv": "text/csv; charset=utf-8", "jsonl": "application/jsonl"}


def make_router(token: str, workers: WorkerPool, store: str, time_limit: float) -> Router:
    """Return the application for a store, all of whose addresses begin with the token."""
    static_files = {path.name: path for path in _STATIC_FOLDER.glob("*") if path.suffix in _MEDIA_TYPES}

    async def static_file(request: Request) -> Response:
        path = static_files.get(request.path_params.get("name", "index.html"))
        if path is None:
            return PlainTextResponse("There is no such file.\n", HTTPStatus.NOT_FOUND)
        return Response(path.read_bytes(), media_type=_MEDIA_TYPES[path.suffix])

    return Router(
        [
            Route(f"/{token}/", static_file),
            Route(f"/{token}/{{name}}", static_file),
            Route(f"/{token}/api/{{job}}", _ApiEndpoint(workers, store, time_limit)),
        ]
    )


class _ApiEndpoint:
    """Relays a worker's reply, and stops the worker if the browser goes away before that is complete."""

    def __init__(self, workers: WorkerPool, store: str, time_limit: float) -> None:
        self._workers = workers
        self._store = store
        self._time_limit = time_limit

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope)
        is_complete = False

        async def send_and_track(message: Message) -> None:
            nonlocal is_complete
            if message["type"] == "http.response.body" and not message.get("more_body"):
                is_complete = True
            await send(message)

        async def cancel_on_disconnect() -> None:
            while (await receive())["type"] != "http.disconnect":
                pass
            if not is_complete:
                reply.cancel()

        respond = self._send_download if request.path_params["job"] == "download" else self._send_json
        reply = asyncio.create_task(respond(request, send_and_track))
        watcher = asyncio.create_task(cancel_on_disconnect())
        try:
            await asyncio.wait([reply])
        finally:
            watcher.cancel()
            reply.cancel()
        if not reply.cancelled():
            reply.result()  # This raises the reply's exception, if it had one.

    async def _send_json(self, request: Request, send: Send) -> None:
        job = request.path_params["job"]
        try:
            async with asyncio.timeout(self._time_limit or None):
                [frame] = [frame async for frame in self._workers.run(job, request.query_params.multi_items())]
        except TimeoutError:
            message = f"stopped at the time limit of {self._time_limit:g} s; 'xmlrel serve --time-limit' sets another"
            frame = error_frame(HTTPStatus.GATEWAY_TIMEOUT, message)
        if job == "outline" and frame.kind == HTTPStatus.OK:
            # Only the server knows the time limit. An outline can be large, so it is added without parsing that.
            time_limit = json.dumps(self._time_limit).encode()
            frame = frame._replace(body=b'{"time_limit":%s,%s' % (time_limit, frame.body.removeprefix(b"{")))
        await _send_final_frame(frame, request, send)

    async def _send_download(self, request: Request, send: Send) -> None:
        """Stream a download, with no time limit. If it fails half-way it is left unended, so the browser says so."""
        format = request.query_params.get("format", "csv")
        file_name = quote(f"{Path(self._store).stem}.{format}", safe="", errors="replace")
        headers = [
            (b"content-type", _DOWNLOAD_MEDIA_TYPES.get(format, "application/octet-stream").encode()),
            (b"content-disposition", f"attachment; filename*=UTF-8''{file_name}".encode()),
        ]
        has_begun = False
        async with aclosing(self._workers.run("download", request.query_params.multi_items())) as frames:
            async for frame in frames:
                is_data = frame.kind == DATA
                if not is_data and frame.kind != HTTPStatus.OK:
                    if not has_begun:
                        await _send_final_frame(frame, request, send)
                    return
                if not has_begun:
                    await send({"type": "http.response.start", "status": HTTPStatus.OK, "headers": headers})
                    has_begun = True
                await send({"type": "http.response.body", "body": frame.body if is_data else b"", "more_body": is_data})


async def _send_final_frame(frame: Frame, request: Request, send: Send) -> None:
    response = Response(frame.body, status_code=frame.kind, media_type="application/json")
    await response(request.scope, request.receive, send)
