import json
import re
import resource
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import trustme
from websockets.exceptions import ConnectionClosed, InvalidStatus

from hypnowatch.client import Client
from hypnowatch.config.loading import Config
from hypnowatch.live.ward import Ward
from hypnowatch.store.folder import DataFolder
from hypnowatch.web import limits
from hypnowatch.web.accounts import Accounts
from hypnowatch.web.app import create_app
from hypnowatch.web.setup import FirstRun
from tests.support.amplifier import Amplifier
from tests.support.data import ROOT
from tests.support.processes import Service, first, hypnowatch, refusal, until
from tests.support.signals import sleeper

PASSWORD = "a long password"
PAUSE = {"action": "pause", "duration_s": 60}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """A service on loopback without a login, and a minute into a night."""
    amplifier = Amplifier()
    service = Service(tmp_path_factory.mktemp("local"), "serve", "--lsl", amplifier.name)
    try:
        amplifier.send(sleeper(61))
        until(lambda: service.bed()["t"] == 61)
        yield service
    finally:
        service.kill()
    assert "Traceback" not in service.output


@pytest.fixture
def guarded(start, tmp_path):
    def guarded(*arguments, settings="login = true"):
        (tmp_path / "c.toml").write_text(f'data_dir = "d"\n{settings}')
        accounts = Accounts(DataFolder(tmp_path / "d"))
        accounts.set_user("nurse 1", "operator", PASSWORD)
        service = start("serve", "--config", tmp_path / "c.toml", *arguments)
        service.accounts = accounts
        return service

    return guarded


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def every_route(tmp_path):
    """(method, path) from the application itself, so that a new route cannot be forgotten. A websocket's is None."""
    config = Config(data_dir=tmp_path)
    ward = Ward(config)
    app = create_app(ward, list, config, Accounts(ward.folder), FirstRun(ward))

    def walk(routes, prefix=""):
        for route in routes:
            if included := getattr(route, "original_router", None):
                yield from walk(included.routes, prefix + route.include_context.prefix)
            elif hasattr(route, "routes"):
                yield "GET", f"{route.path}/main.js"
            else:
                for method in getattr(route, "methods", [None]):
                    yield method, prefix + re.sub(r"\{[^}]+\}", "1", route.path)

    return list(walk(app.routes))


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "127.0.0.1.rebound.example"},
    ],
)
def test_another_sites_page_can_neither_read_nor_act(local, headers):
    assert local.http.get("/api/v1/beds", headers=headers).status_code == 403
    assert (
        local.http.post(f"/api/v1/beds/{local.bed()['name']}/actions", json=PAUSE, headers=headers).status_code == 403
    )
    assert local.bed()["paused_s"] == 0
    if "Host" not in headers:
        with pytest.raises(InvalidStatus, match="403"):
            local.socket("events", additional_headers=headers).__enter__()


def test_its_own_page_and_programs_without_an_origin_can(local):
    for headers in ({}, {"Origin": local.url}):
        assert local.http.get("/api/v1/beds", headers=headers).status_code == 200
    policy = (
        local.http.get("/", headers={"Sec-Fetch-Site": "cross-site"})
        .raise_for_status()
        .headers["Content-Security-Policy"]
    )
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy


def test_metrics(local):
    until(lambda: "\nhypnowatch_healthy 1" in local.http.get("/metrics").text)
    text, bed = local.http.get("/metrics").text, local.bed()["name"]
    assert f'hypnowatch_samples_total{{bed="{bed}"}} 15616.0' in text
    for name in ("sample_age_seconds{", "lag_seconds{", "gaps_total{", "open_alarms{", "disk_free_bytes "):
        assert f"\nhypnowatch_{name}" in text


def test_the_api_and_the_events_still_offer_all_that_they_did(local):
    """The files are what was released. Add to them; never take anything out."""

    def keeps(old, new, place):
        if isinstance(old, dict):
            for key in old.keys() - {"description", "title", "summary", "version"}:
                assert key in new, f"{place}/{key} is gone"
                keeps(old[key], new[key], f"{place}/{key}")
        elif isinstance(old, list):
            for item in old:
                assert any(_passes(keeps, item, other, place) for other in new), f"{place} has lost {item}"
        else:
            assert old == new, f"{place} has changed"

    for name, path in (("openapi", "/openapi.json"), ("events", "/api/v1/events/schema")):
        released, current = (
            json.loads((ROOT / f"tests/fixtures/{name}-v1.json").read_text()),
            local.http.get(path).json(),
        )
        keeps(released, current, name)
    released, current = (
        schema["components"]["schemas"]
        for schema in (
            json.loads((ROOT / "tests/fixtures/openapi-v1.json").read_text()),
            local.http.get("/openapi.json").json(),
        )
    )
    for name in (name for name, schema in released.items() if schema.get("additionalProperties") is False):
        assert current[name].get("required") == released[name].get("required"), f"requests to {name} need more now"


def _passes(check, *arguments):
    try:
        check(*arguments)
    except AssertionError:
        return False
    return True


def test_schemathesis_finds_no_server_error(local, tmp_path):
    bed = local.bed()
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{local.url}/openapi.json", "--seed", "0"]
    options = ["--checks", "not_a_server_error", "--max-examples", "12", "--phases", "coverage,fuzzing"]
    for known in ("", f'[parameters]\n"path.name" = "{bed["name"]}"\n"path.night" = "{bed["night"]}"'):
        (tmp_path / "schemathesis.toml").write_text(known)
        result = subprocess.run([*command, *options], capture_output=True, text=True, cwd=tmp_path, check=False)
        assert result.returncode == 0, result.stdout


def test_past_a_limit_the_refusal_is_quick(local):
    with socket.create_connection(("127.0.0.1", local.port), timeout=5) as raw:
        raw.sendall(b"POST /login HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 999999999\r\n\r\n")
        assert b" 413 " in raw.recv(100)
    assert local.http.post("/login", content=iter([bytes(limits.MAX_BODY_BYTES), b"x"])).status_code == 413
    with local.socket("events") as events, pytest.raises(ConnectionClosed):  # noqa: PT012
        events.send("x" * (limits.MAX_MESSAGE_BYTES + 1))
        events.recv(10)
    with ExitStack() as held, pytest.raises(InvalidStatus, match="403"):  # noqa: PT012
        for _ in range(limits.MAX_WEBSOCKETS_AN_ADDRESS + 1):
            held.enter_context(local.socket("events"))
    with socket.create_connection(("127.0.0.1", local.port), timeout=30) as raw, raw.makefile("rb") as replies:
        request = b"GET /healthz HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n"

        def refused():
            raw.sendall(500 * request)
            statuses = (line for line in replies if b"HTTP/1.1 " in line)
            return any([b" 429 " in next(statuses) for _ in range(500)])  # noqa: C419

        assert any(refused() for _ in range(40))


def test_off_loopback_it_refuses_to_start_without_a_login(tmp_path):
    result = hypnowatch("serve", "--host", "0.0.0.0", "--port", 0, "--data-dir", tmp_path)
    assert "needs a login, and none is set up. Add one with: hypnowatch accounts --user NAME" in refusal(result)


def test_only_the_health_check_and_the_login_page_are_open(guarded, tmp_path):
    service, routes = guarded(), every_route(tmp_path)
    viewer = bearer(service.accounts.new_token("wall screen", "viewer"))
    assert len(routes) > 20
    for method, path in routes:
        if method is None:
            with pytest.raises(InvalidStatus, match="403"):
                service.socket(path.removeprefix("/api/v1/")).__enter__()
        elif path not in ("/healthz", "/login"):
            for headers in ({}, bearer("wrong")):
                assert service.http.request(method, path, headers=headers).status_code == (
                    303 if path == "/" else 401
                ), path
            if method == "POST" and path != "/logout":
                assert service.http.post(path, headers=viewer).status_code == 403, path
    assert [service.http.get(path).status_code for path in ("/healthz", "/login")] == [200, 200]
    assert service.http.get("/api/v1/beds", headers=viewer).status_code == 200


def test_actions_record_who_made_them_and_a_token_can_be_revoked(guarded, tmp_path):
    amplifier = Amplifier()
    service = guarded("--lsl", amplifier.name)
    token = hypnowatch("accounts", "--token", "pager", "--operator", "--data-dir", tmp_path / "d").stdout.strip()
    login = service.http.post("/login", data={"name": "nurse 1", "password": PASSWORD})
    assert {"httponly", "samesite=strict"} <= set(login.headers["Set-Cookie"].lower().split("; "))
    stored = (tmp_path / "d/accounts.sqlite").read_bytes()
    assert not any(secret.encode() in stored for secret in (PASSWORD, token, login.cookies["hypnowatch_session"]))

    with service.socket("events", additional_headers=bearer(token)) as live:
        events = iter(lambda: json.loads(live.recv(60)), None)
        amplifier.send(sleeper(31) * [1, 0, 1, 1, 1, 1])
        alarm = first(events, state="escalated")
        first(events, type="stage")
        Client(service.url, token=token).acknowledge(alarm["id"])
        service.act("pause", duration_s=60)
        service.http.post(f"/api/v1/nights/{alarm['night']}/corrections", json={"epoch": 0, "stage": "R"})
        assert [
            first(events, **what)["by"]
            for what in ({"state": "acknowledged"}, {"type": "pause"}, {"type": "correction"})
        ] == [
            "pager",
            "nurse 1",
            "nurse 1",
        ]
        assert hypnowatch("accounts", "--remove", "pager", "--data-dir", tmp_path / "d").returncode == 0
        with pytest.raises(ConnectionClosed, match="revoked"):
            first(events, type="nothing")
    assert service.http.get("/api/v1/beds", headers=bearer(token)).status_code == 401
    service.accounts.set_user("nurse 1", "operator", "another long password")
    assert service.http.get("/api/v1/beds").status_code == 401


def test_failed_attempts_are_limited(guarded):
    service = guarded()
    attempts = [*6 * ["wrong"], PASSWORD]
    replies = [service.http.post("/login", data={"name": "nurse 1", "password": password}) for password in attempts]
    assert [reply.status_code for reply in replies] == [*5 * [401], 429, 429]


def test_tls_under_a_path_prefix(guarded, tmp_path):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "s.pem")
    service = guarded(settings='tls_certificate = "s.pem"\ntls_key = "s.pem"\npublic_url = "https://lab.example/sleep"')
    with httpx.Client(base_url=service.url, verify=trust, trust_env=False, follow_redirects=True) as browser:
        assert browser.get("/sleep").url.path == "/sleep/login"
        form = {"name": "nurse 1", "password": PASSWORD}
        page = browser.post("/sleep/login", data=form, headers={"Origin": "https://lab.example"})
        assert (page.url.path, page.status_code) == ("/sleep/", 200)
        assert {"secure", "path=/sleep/"} <= set(page.history[0].headers["Set-Cookie"].lower().split("; "))
        assert [browser.get(f"/sleep/{path}").status_code for path in ("static/main.js", "api/v1/beds")] == [200, 200]
        assert browser.get("/sleep/api/v1/beds", headers={"Origin": "https://other.example"}).status_code == 403


def test_on_a_full_disk_staff_can_log_in_and_acknowledge(guarded):
    service = guarded("--lsl", "absent", settings="login = true\nnights.min_free_gb = 1e9")
    # No file of this process can grow any more, which is what a full disk looks like to it.
    resource.prlimit(service.popen.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    assert service.http.post("/login", data={"name": "nurse 1", "password": PASSWORD}).status_code == 303
    alarm = until(lambda: service.bed()["alarms"])[0]
    service.http.post(f"/api/v1/alarms/{alarm['id']}/acknowledge").raise_for_status()
    until(lambda: "nurse 1" in [alarm.get("by") for alarm in service.bed()["alarms"]])
