import os
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

import pytest
from sqlalchemy import make_url

from tests.support import survey
from tests.support.cli import trap
from tests.support.servers import PASSWORD, free_port, new_database
from trap_core.archive import schema

each_server = pytest.mark.parametrize("kind", ["postgres", "monetdb"])
#: Common to the password as typed and as quoted in a URL.
SECRET = "s3cr3t"


def failure(*options, status=1):
    """The message of a run, which is one line, and has no password even with its traceback."""
    command = ["run", *survey.inputs(0, 1), *options]
    assert SECRET not in trap(*command, "--verbose", status=status).output
    (line,) = trap(*command, status=status).stderr.splitlines()
    return line


def changed(url, **parts):
    return make_url(url)._replace(**parts).render_as_string(hide_password=False)


@each_server
def test_a_missing_server_database_or_password_is_one_sentence_with_the_remedy(kind, monkeypatch):
    monkeypatch.delenv("PGPASSWORD", raising=False)
    url = new_database(kind)
    assert "does not answer; start it" in failure("--db", changed(url, port=free_port()))
    assert "has no database absent; make it with" in failure("--db", changed(url, database="absent"))
    assert "refused the login" in failure("--db", changed(url, password=f"wrong {SECRET}"))
    assert f"{kind}.password" in failure("--db", changed(url, password=None))
    failure("--db", f"{url}?nonsense=1", status=1 + (kind == "monetdb"))


@each_server
@pytest.mark.parametrize("given_in", ["url", "query", "table"])
def test_no_password_is_printed_or_stored(kind, given_in):
    url = new_database(kind)
    bare = changed(url, password=None)
    options = {
        "url": ["--db", url],
        "query": ["--db", f"{bare}?password={quote(PASSWORD, safe='')}"],
        "table": ["--db", bare, "--set", f"{kind}.password={PASSWORD}"],
    }[given_in]
    commands = [["run", *survey.inputs(0, 1)], ["config", "show"], ["datasets"], ["db", "upgrade"]]
    printed = [trap(*command, *options, "--verbose").output for command in commands]
    printed += [trap("db", "copy", url, "copy.db").output, trap("db", "copy", "copy.db", url).output]
    stored = [survey.sql(url, f"SELECT * FROM {table}") for table in schema.metadata.tables]
    assert "127.0.0.1" in str(printed)
    assert "127.0.0.1" in str(stored)
    assert SECRET not in str(printed) + str(stored)


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://trap:a@{0}@127.0.0.1:{1}/survey",
        "postgresql://trap:a@127.0.0.1/{0}@127.0.0.1:{1}/survey",
        "postgresql://trap:{0}/survey",
        "postgresql:/trap:{0}@127.0.0.1:{1}/survey",
        "trap:{0}@127.0.0.1:{1}/survey",
        "host=127.0.0.1 port={1} password={0}",
        "unheard-of://trap:{0}@127.0.0.1:{1}/survey",
    ],
)
def test_a_mistyped_url_is_refused_without_repeating_it(form, tmp_path):
    failure("--db", form.format(SECRET, free_port()), status=2)
    assert not list(tmp_path.iterdir())


def test_a_plugin_and_a_url_must_agree():
    assert "The plugins select postgres" in failure("--plugins", "postgres", "--db", "trap.db", status=2)
    assert "both monetdb and postgres" in failure("--plugins", "postgres,monetdb", status=2)
    assert "needs a URL" in failure("--plugins", "monetdb", status=2)


def test_an_sqlite_archive_that_cannot_be_used_says_why(tmp_path):
    Path("notes.txt").write_text("not a database, but long enough to be taken for one " * 9)
    assert "is not an SQLite database" in failure("--db", "notes.txt")
    assert "check that its folder exists" in failure("--db", "absent/trap.db")
    assert "cannot be opened" in failure("--db", ".")
    assert "There is no archive at" in trap("export", "sources", status=1).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_finished_sqlite_archive_is_one_file(tmp_path):
    trap("run", *survey.inputs(0, 1), "--db", "100% #1?.db")
    trap("export", "sources", "--db", "100% #1?.db")
    assert [path.name for path in tmp_path.iterdir()] == ["100% #1?.db"]


def test_the_literal_command_runs_lofar_images_into_postgres(samples):
    url = make_url(location := new_database("postgres"))
    Path("trap.toml").write_text(f'images = ["{samples}/lofar/*"]\n')
    variables = {"PGHOST": url.host, "PGPORT": str(url.port), "PGUSER": url.username, "PGDATABASE": url.database}
    variables |= {"PGPASSWORD": PASSWORD, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    typed = 'eval "$(trap-pipeline shell-init)"\ntrap run --plugins lofar,postgres\n'
    done = subprocess.run(["bash", "--norc"], input=typed, text=True, capture_output=True, env=os.environ | variables)
    assert done.returncode == 0, done.stderr
    assert survey.sql(location, "SELECT telescope, status FROM images") == [("LOFAR", "processed")] * 2
    # 3C 295.
    ((ra, dec),) = survey.sql(location, "SELECT ra, decl FROM current_sources ORDER BY mean_peak_flux DESC LIMIT 1")
    assert (ra, dec) == pytest.approx((212.835, 52.203), abs=0.02)
    assert not Path("trap.db").exists()
