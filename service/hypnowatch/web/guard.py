"""Checks every request before its route: it refuses other sites' pages, and anyone who has not logged in.

It denies by default, so a route added later is guarded without anyone remembering to.
"""

import asyncio
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hypnowatch.config.web import WebSettings, is_loopback
from hypnowatch.web.accounts import Account, Accounts
from hypnowatch.web.refusals import refuse

COOKIE = "hypnowatch_session"
RECHECK_S = 2.0
OPEN_PATHS = ("/healthz", "/login")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    def __init__(self, app: ASGIApp, *, settings: WebSettings, accounts: Accounts) -> None:
        self._app = app
        self._settings = settings
        self._accounts = accounts
        public_url = (settings.public_url or "").lower().removesuffix("/")
        self._public_origin = public_url.removesuffix(settings.prefix.lower())

    async def __call__(self, scope: Scope, receive: Receive, plain_send: Send) -> None:
        async def send(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in _HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
            await plain_send(message)

        prefix = self._settings.prefix
        if prefix and scope["path"] == prefix and scope["type"] == "http":
            return await RedirectResponse(f"{prefix}/")(scope, receive, send)
        if prefix and scope["path"].startswith(f"{prefix}/"):  # some proxies take the prefix off, and some do not
            scope = {**scope, "path": scope["path"].removeprefix(prefix)}
        request = HTTPConnection(scope)
        request.state.account = None
        if why := self._cross_site_refusal(request):
            return await refuse(scope, receive, send, 403, why)
        if not self._settings.needs_login or scope["path"] in OPEN_PATHS:
            return await self._app(scope, receive, send)

        account = request.state.account = await self._account(request)
        if account is None and scope["path"] == "/" and scope["type"] == "http":
            return await RedirectResponse("login", 303)(scope, receive, send)
        if account is None:
            return await refuse(scope, receive, send, 401, "Log in, or send a token as `Authorization: Bearer`.")
        if account.role != "operator" and _needs_operator(scope):
            return await refuse(scope, receive, send, 403, "A viewer cannot do this. Log in as an operator.")
        if scope["type"] == "websocket":
            return await self._while_logged_in(request, receive, send)
        return await self._app(scope, receive, send)

    def _cross_site_refusal(self, request: HTTPConnection) -> str | None:
        host = request.headers.get("host", "").lower()
        origin = request.headers.get("origin")
        # Without a login, a name that another site's DNS points at this machine would be as good as ours.
        if not self._settings.needs_login and not _names_loopback(host):
            return "Without a login, open this service as 127.0.0.1 or localhost. Behind a proxy, set public_url."
        scheme = "https" if request.scope["scheme"] in ("https", "wss") else "http"
        if origin is not None:
            foreign = not origin or origin.lower() not in (f"{scheme}://{host}", self._public_origin)
        else:
            followed_a_link = request.scope["path"] in ("/", "/login") and request.scope.get("method") == "GET"
            foreign = request.headers.get("sec-fetch-site") in ("cross-site", "same-site") and not followed_a_link
        return "Pages of other sites cannot use this service." if foreign else None

    async def _account(self, request: HTTPConnection) -> Account | None:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        key = token.strip() if scheme.lower() == "bearer" else request.cookies.get(COOKIE)
        return await asyncio.to_thread(self._accounts.holder, key) if key else None

    async def _while_logged_in(self, request: HTTPConnection, receive: Receive, send: Send) -> None:
        serving = asyncio.ensure_future(self._app(request.scope, receive, send))
        try:
            while not serving.done():
                await asyncio.wait([serving], timeout=RECHECK_S)
                revoked = await self._account(request) is None
                if revoked and not serving.done():
                    serving.cancel()
                    await send({"type": "websocket.close", "code": 1008, "reason": "The login was revoked."})
                    return
            serving.result()
        finally:
            serving.cancel()


def _needs_operator(scope: Scope) -> bool:
    changes = scope.get("method", "GET") not in ("GET", "HEAD") and scope["path"] != "/logout"
    return changes or str(scope["path"]).startswith("/api/v1/setup")


def _names_loopback(host: str) -> bool:
    try:
        return "@" not in host and is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False
