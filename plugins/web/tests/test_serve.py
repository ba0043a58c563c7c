"""The command, and who is answered."""

import re
import signal
import socket
import subprocess
import sys

import httpx
import pytest
from trap_web import command

from tests.support.cli import spawn, trap
from tests.support.web import served


def test_serve_listens_on_loopback_until_interrupted(showcase):
    with spawn("serve", "--db", showcase.db, "--port", 0, "--allow-host", "Proxy.example:443") as process:
        try:
            address = re.search(r"http://127\.0\.0\.1:\d+/", process.stderr.readline())[0]
            replies = [
                httpx.get(f"{address}api/summary", headers={"Host": host}, trust_env=False, timeout=60)
                for host in ("localhost", "proxy.example", "other.example")
            ]
        finally:
            process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stderr.read()) == (0, "")
    assert [reply.status_code for reply in replies] == [200, 200, 400]


@pytest.mark.parametrize(("token", "warning"), [([], "anyone who can reach it"), (["--token", "x"], "unencrypted")])
def test_another_address_brings_a_warning(showcase, monkeypatch, token, warning):
    class Unopened(socket.socket):
        def getsockname(self):
            return "192.0.2.1", 8000

    monkeypatch.setattr(command, "_listen", lambda host, port: Unopened())
    monkeypatch.setattr("uvicorn.Server.run", lambda self, sockets: None)
    assert warning in " ".join(trap("serve", "--db", showcase.db, "--host", "192.0.2.1", *token).stderr.split())


def test_what_stops_it_from_starting_is_explained(showcase):
    assert "no archive" in trap("serve", status=1).stderr
    assert "token is empty" in trap("serve", "--db", showcase.db, "--token", "", status=2).stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in trap("serve", "--db", showcase.db, "--port", taken.getsockname()[1], status=1).stderr


def test_help_imports_no_framework():
    script = (
        "import sys, trap_web; list(trap_web.trap_commands()); "
        "print({'numpy', 'fastapi', 'starlette', 'uvicorn', 'jinja2'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9000", 200),
        ("[::1]:80", 200),
        ("127.0.0.1", 200),
        ("other.example", 400),
        ("localhost.example", 400),
        ("127.0.0.1.example", 400),
        ("a@localhost", 400),
        ("[", 400),
    ],
)
def test_only_loopbacks_names_are_answered(site, host, status):
    assert site.get("/api/summary", headers={"Host": host}).status_code == status


def test_a_token_guards_everything_and_is_remembered(showcase):
    with served(showcase.db, token="sécret; 1") as site:
        for path in ("/", "/scs?RA=0&DEC=0&SR=1", "/api/summary?token=wrong", "/api/summary?token=", "/static/trap.js"):
            assert site.get(path).status_code == 401
        assert site.get("/", params={"token": "sécret; 1"}).status_code == 200
        assert site.get("/api/summary").status_code == 200
    with served(showcase.db, token="abc") as site:
        statuses = [
            site.get("/api/summary", headers={"Authorization": f"Bearer {each}"}).status_code for each in ("abc", "ab")
        ]
    assert statuses == [200, 401]


def test_tables_are_read_only_and_it_serves_only_its_own_files(site):
    assert {
        site.request(method, "/api/tables/sources", json={}).status_code for method in ("POST", "PUT", "DELETE")
    } == {405}
    assert {site.get(path).status_code for path in ("/static/%2e%2e/app.py", "/trap.db", "/docs")} == {404}
