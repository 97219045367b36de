"""The login page. It stands alone, since nothing else is served before a login."""

import asyncio
import base64
import hashlib
from urllib.parse import parse_qs

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from hypnowatch.config.web import WebSettings
from hypnowatch.web.accounts import SESSION_S, Accounts
from hypnowatch.web.guard import COOKIE
from hypnowatch.web.limits import TokenBuckets, address

# Failed attempts in a row. After these, one more is allowed each minute.
ATTEMPTS_AN_ADDRESS = 5
ATTEMPTS_A_NAME = 20

_STYLE = (
    ":root{color-scheme:dark}body{margin:0;min-height:100vh;display:grid;place-items:center;background:#0b0f15;"
    "color:#dbe2ec;font:16px system-ui,sans-serif}form,label{display:grid;gap:.4rem}form{gap:1rem;width:17rem}"
    "input,button{padding:.6rem;border:1px solid #66748a;border-radius:8px;font:inherit}"
    "button{background:#7fb4ff;color:#0b0f15;font-weight:600}p{margin:0;color:#ff8a80}"
)
_PAGE = f"""<!doctype html><html lang="en"><head><meta charset="utf-8"><title>Log in to hypnowatch</title>
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
<style>{_STYLE}</style></head><body><main><h1>hypnowatch</h1><form method="post" action="login">
<label>Name<input name="name" autocomplete="username" autocapitalize="none" required autofocus></label>
<label>Password<input name="password" type="password" autocomplete="current-password" required></label>
<button>Log in</button><p role="alert">PROBLEM</p></form></main></body></html>"""
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
_POLICY = (
    f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; "
    "img-src data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)


def routes(settings: WebSettings, accounts: Accounts) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    by_address = TokenBuckets(per_s=1 / 60, burst=ATTEMPTS_AN_ADDRESS)
    by_name = TokenBuckets(per_s=1 / 60, burst=ATTEMPTS_A_NAME)
    path = f"{settings.prefix}/"

    @router.get("/login")
    async def form() -> Response:
        return _page() if settings.needs_login else RedirectResponse("./", 303)

    @router.post("/login")
    async def log_in(request: Request) -> Response:
        fields = parse_qs((await request.body()).decode(errors="replace"))
        name = fields.get("name", [""])[0]
        password = fields.get("password", [""])[0]
        attempts = ((by_address, address(request.scope)), (by_name, name[:60]))
        # Taken before the check and given back after it, so that attempts made at once are all counted.
        if not all(buckets.take(key) for buckets, key in attempts):
            return _page("Too many failed attempts. Wait a minute.", 429)
        session = await asyncio.to_thread(accounts.log_in, name, password)
        if session is None:
            return _page("The name or the password is wrong.", 401)
        for buckets, key in attempts:
            buckets.take(key, -1)
        secure = request.scope["scheme"] == "https" or (settings.public_url or "").startswith("https")
        response = RedirectResponse("./", 303)
        response.set_cookie(COOKIE, session, SESSION_S, path=path, secure=secure, httponly=True, samesite="strict")
        return response

    @router.post("/logout")
    def log_out(request: Request) -> Response:
        accounts.log_out(request.cookies.get(COOKIE, ""))
        response = RedirectResponse("login", 303)
        response.delete_cookie(COOKIE, path=path)
        return response

    return router


def _page(problem: str = "", status: int = 200) -> HTMLResponse:
    return HTMLResponse(_PAGE.replace("PROBLEM", problem), status, {"Content-Security-Policy": _POLICY})
