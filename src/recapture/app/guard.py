"""Who may talk to the app. Every request passes here: pages, the websocket, uploads, downloads."""

import secrets
from dataclasses import dataclass

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from recapture.data.limits import MAX_FILE_BYTES

LOOPBACK = "127.0.0.1"
UPLOAD_LIMIT = f"{MAX_FILE_BYTES // 10**6} MB"
# Shiny compiles the conditions of its panels, and a report has its styles and figures inside it.
_POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"referrer-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
    (b"cache-control", b"no-store"),
]


@dataclass
class Guard:
    """The token is the first part of every path. A cookie would also go to other local ports."""

    inner: ASGIApp
    token: str
    port: int

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        refusal = self._refusal(scope)
        if refusal is None:
            await self.inner(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await refusal(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> PlainTextResponse | None:
        headers = Headers(scope=scope)
        host, given = headers.get("host"), [*scope["path"].split("/"), ""][1]
        own_origin = f"http://{host}"
        # A browser names the origin of every websocket, but not of a link that is followed.
        origin = headers.get("origin", own_origin if scope["type"] == "http" else "")
        is_local = host in (f"{LOOPBACK}:{self.port}", f"localhost:{self.port}")
        has_token = secrets.compare_digest(given.encode(errors="replace"), self.token.encode())
        if not (is_local and origin == own_origin and has_token):
            return PlainTextResponse("Open the whole link that `recapture app` printed.", 403)
        if "transfer-encoding" in headers:
            return PlainTextResponse("An upload must state its size.", 411)
        if int(headers.get("content-length", 0)) > MAX_FILE_BYTES:
            return PlainTextResponse(f"This file is past the limit of {UPLOAD_LIMIT}.", 413)
        return None
