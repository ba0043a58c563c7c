"""What every request passes first: the checks of its host name, token and right to write. It also sets headers."""

import hashlib
import hmac
import ipaddress
from collections.abc import Sequence
from urllib.parse import urlencode, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {
    # Plotly sets styles inline, and saves a chart as a picture through a blob.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'self'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_LONGEST_BODY = 200_000
_FOREIGN_HOST = "This server does not answer to that host name. Use localhost, or start it with --allow-host NAME.\n"
_NO_TOKEN = "This server needs its token. Add ?token=SECRET to the address, or send Authorization: Bearer SECRET.\n"


class Guard:
    """``hosts`` are the names to answer to beside loopback's, or ``None`` for any.

    Without that check, a page on the internet could point its own name at 127.0.0.1 and read the archive.
    """

    def __init__(self, app: ASGIApp, token: str | None, hosts: Sequence[str] | None, is_writable: bool) -> None:
        self._is_writable = is_writable
        self._app = app
        self._digest = token and _digest(token)
        self._hosts = None if hosts is None else {"localhost", *(_host_name(host) or host for host in hosts)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request, headers = Request(scope), list(_HEADERS.items())

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in headers:
                    MutableHeaders(scope=message).append(name, value)
            await send(message)

        if refusal := self._refusal(request):
            await refusal(scope, receive, send_with_headers)
            return
        if self._digest and "token" in request.query_params:
            headers.append(("Set-Cookie", f"{_cookie_name(scope)}={self._digest}; Path=/; HttpOnly; SameSite=Lax"))
        # A form sends its blank fields, which mean "any"; and the token must not reach the links of a page.
        kept = [(name, value) for name, value in request.query_params.multi_items() if value and name != "token"]
        await self._app({**scope, "query_string": urlencode(kept).encode()}, receive, send_with_headers)

    def _refusal(self, request: Request) -> Response | None:
        host = _host_name(request.headers.get("host", ""))
        if self._hosts is not None and host not in self._hosts and not _is_loopback(host):
            return PlainTextResponse(_FOREIGN_HOST, 400)
        if self._digest:
            scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
            given = (
                _digest(request.query_params.get("token", "")),
                _digest(bearer if scheme.lower() == "bearer" else ""),
                request.cookies.get(_cookie_name(request.scope), ""),
            )
            if not any(hmac.compare_digest(each.encode(), self._digest.encode()) for each in given):
                return PlainTextResponse(_NO_TOKEN, 401, {"WWW-Authenticate": "Bearer"})
        if request.method not in ("GET", "HEAD") and (problem := self._why_not_write(request)):
            return JSONResponse({"error": problem[1]}, problem[0])
        return None

    def _why_not_write(self, request: Request) -> tuple[int, str] | None:
        headers = request.headers
        if not self._is_writable:
            return (
                405,
                "This server is read-only. It takes verdicts on loopback or with a token, and without --read-only.",
            )
        if not self._digest and not _is_direct_and_local(request):
            return 403, "A verdict from another machine, or through a proxy, needs a server that has a token."
        if _is_from_another_site(request):
            return 403, "A page of another site may not write here."
        # No form can send JSON, and no other site's script may without a permission that is never given.
        if request.method == "POST" and headers.get("content-type", "").partition(";")[0].strip() != "application/json":
            return 415, "Send a verdict as application/json."
        length = headers.get("content-length", "0")
        if "transfer-encoding" in headers or not length.isdecimal() or int(length) > _LONGEST_BODY:
            return 413, f"Send at most {_LONGEST_BODY} bytes, with their Content-Length."
        return None


def _is_direct_and_local(request: Request) -> bool:
    host = _host_name(request.headers.get("host", ""))
    is_forwarded = any(name.startswith(("forwarded", "x-forwarded-", "x-real-ip")) for name in request.headers)
    is_local = request.client is not None and _is_loopback(request.client.host)
    return is_local and not is_forwarded and (host == "localhost" or _is_loopback(host))


def _is_from_another_site(request: Request) -> bool:
    """By what the browser says, which a page cannot forge. Another port of this machine is another site."""
    if site := request.headers.get("sec-fetch-site"):
        return site != "same-origin"
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def _cookie_name(scope: Scope) -> str:
    """Browsers share cookies between the ports of a host."""
    return f"trap-{(scope.get('server') or ('', ''))[1]}"


def _host_name(header: str) -> str:
    try:
        return "" if "@" in header else urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
