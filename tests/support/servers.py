"""Real database servers on free loopback ports, started at most once per process and stopped when it ends.

``new_database(kind)`` gives the location of an empty database, for any of ``DATABASES`` or "mongodb".
Every user has the password ``PASSWORD`` and no more rights than an owner.
"""

import atexit
import itertools
import logging
import os
import pwd
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from urllib.parse import quote

import pytest

DATABASES = ("sqlite", "postgres", "monetdb")
#: Distinctive, so that tests can look for it, and awkward in a URL.
PASSWORD = "s3cr3t/w@rd-Zq"
UNPACKED = Path(
    os.environ.get("TRAP_TEST_SERVERS")
    or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "trap-test-servers")
)
_numbers = itertools.count(1)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Server:
    stop_signal = signal.SIGTERM
    #: The options of `Popen`.
    account = None

    def __init__(self):
        self.port = free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="trap-server-"))
        self.log = self.folder / "log"
        self.process = None
        atexit.register(self._remove, os.getpid())

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                **(self.account or {}),
            )
        deadline = time.monotonic() + 120
        while True:
            try:
                return self.connect().close()
            except Exception as error:
                if self.process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"The server did not start:\n{self.log.read_text()[-3000:]}") from error
                time.sleep(0.05)

    def stop(self):
        if self.process and self.process.poll() is None:
            self.process.send_signal(self.stop_signal)
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(20)
            self.process.kill()
            self.process.wait()

    def administer(self, *statements):
        with closing(self.connect()) as connection:
            for statement in statements:
                connection.cursor().execute(statement)

    def _url(self, scheme, user, database):
        return f"{scheme}://{user}:{quote(PASSWORD, safe='')}@127.0.0.1:{self.port}/{database}"

    def _remove(self, owner):
        if os.getpid() == owner:
            self.stop()
            shutil.rmtree(self.folder, ignore_errors=True)


class Postgres(Server):
    #: The "fast" shutdown, which does not wait for clients.
    stop_signal = signal.SIGINT

    def __init__(self):
        pytest.importorskip("psycopg2", reason="install plugins/postgres")
        found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), *filter(None, [shutil.which("initdb")])]
        if not found:
            pytest.skip("PostgreSQL is absent; run .ci/install-servers, or put its initdb on PATH")
        super().__init__()
        self.programs = Path(found[0]).resolve().parent
        if os.getuid() == 0:
            nobody = pwd.getpwnam("nobody")
            self.account = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)
        initdb = [self.programs / "initdb", "-D", "data", "-U", "admin", "-E", "UTF8", "--no-locale", "--no-sync"]
        subprocess.run(initdb, check=True, capture_output=True, cwd=self.folder, **(self.account or {}))
        rules = "host all admin 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
        (self.folder / "data" / "pg_hba.conf").write_text(rules)
        self.start()
        self.administer(f"CREATE USER trap PASSWORD '{PASSWORD}'")

    def command(self):
        return [self.programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-F"]

    def connect(self):
        import psycopg2

        connection = psycopg2.connect(host="127.0.0.1", port=self.port, user="admin", dbname="postgres")
        connection.autocommit = True
        return connection

    def new_database(self):
        name = f"archive{next(_numbers)}"
        self.administer(f"CREATE DATABASE {name} OWNER trap")
        return self._url("postgresql", "trap", name)


class PgBouncer(Server):
    """In transaction mode, with so many server connections for each database of the PostgreSQL server."""

    def __init__(self, connections):
        self.program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
        if not self.program:
            pytest.skip("PgBouncer is absent; run .ci/install-servers")
        self.behind = server("postgres")
        super().__init__()
        self.account = self.behind.account
        self.folder.chmod(0o755)
        (self.folder / "users").write_text(f'"trap" "{PASSWORD}"\n')
        (self.folder / "ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.behind.port}\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            f"auth_type = plain\nauth_file = users\npool_mode = transaction\ndefault_pool_size = {connections}\n"
        )
        self.start()

    def command(self):
        return [self.program, "ini"]

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port))

    def new_database(self):
        return self.behind.new_database().replace(f":{self.behind.port}/", f":{self.port}/")


class MonetDB(Server):
    def __init__(self):
        pytest.importorskip("pymonetdb", reason="install plugins/monetdb")
        self.libraries = UNPACKED / "monetdb" / "monetdbe.libs"
        if not self.libraries.is_dir():
            pytest.skip("MonetDB is absent; run .ci/install-servers")
        logging.getLogger("pymonetdb").addHandler(logging.NullHandler())
        super().__init__()
        self.start()

    def command(self):
        script = Path(__file__).with_name("monetdb_server.py")
        return [sys.executable, "-I", script, self.libraries, self.folder / "survey", str(self.port)]

    def connect(self):
        import pymonetdb

        return pymonetdb.connect("survey", "127.0.0.1", self.port, "monetdb", "monetdb", autocommit=True)

    def new_database(self):
        """A server has one database, so this is a user with a schema of its own."""
        name = f"archive{next(_numbers)}"
        self.administer(
            f"CREATE USER {name} WITH PASSWORD '{PASSWORD}' NAME '{name}' SCHEMA sys",
            f"CREATE SCHEMA {name} AUTHORIZATION {name}",
            f"ALTER USER {name} SET SCHEMA {name}",
        )
        return self._url("monetdb", name, "survey")


class MongoDB(Server):
    def __init__(self):
        pytest.importorskip("pymongo", reason="install plugins/mongodb")
        self.program = shutil.which("mongod") or shutil.which("mongod", path=UNPACKED / "mongod" / "bin")
        if not self.program:
            pytest.skip("MongoDB is absent; put mongod on PATH, or install micromamba and run .ci/install-servers")
        super().__init__()
        self.start()
        with self.connect() as client:
            client.admin.command("createUser", "admin", pwd=PASSWORD, roles=["root"])

    def command(self):
        address = ["--bind_ip", "127.0.0.1", "--port", str(self.port), "--nounixsocket"]
        return [self.program, "--dbpath", self.folder, *address, "--auth"]

    def connect(self, **login):
        import pymongo

        socket.create_connection(("127.0.0.1", self.port)).close()
        return pymongo.MongoClient("127.0.0.1", self.port, **login)

    def new_database(self):
        name = f"pixels{next(_numbers)}"
        with self.connect(username="admin", password=PASSWORD) as client:
            client[name].command("createUser", "trap", pwd=PASSWORD, roles=["readWrite"])
        return self._url("mongodb", "trap", name)


@cache
def server(kind):
    """The running server of "postgres", "monetdb" or "mongodb". A test that stops it must start it again."""
    return {"postgres": Postgres, "monetdb": MonetDB, "mongodb": MongoDB}[kind]()


def new_database(kind):
    if kind != "sqlite":
        return server(kind).new_database()
    folder = tempfile.mkdtemp(prefix="trap-sqlite-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return f"sqlite:///{folder}/archive.db"
