import resource
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from threading import Timer

import pytest

from contrib.validation.kills import trial, whole_steps
from tests.support import survey
from tests.support.cli import exports, spawn, trap
from tests.support.servers import DATABASES, new_database, server
from trap_core.archive.batch import Batch
from trap_core.archive.writer import Writer
from trap_core.pipeline.session import Session

each_server = pytest.mark.parametrize("kind", DATABASES[1:])


def whole_survey(url):
    return ["run", *survey.inputs(), survey.folder() / "broken.fits", "--db", url]


def assert_undisturbed(url):
    assert exports("--db", url) == exports("--db", survey.archive("sqlite"))


def steps_in(url):
    with survey.opened(url) as database, database.reading.connect() as connection:
        return whole_steps(connection)


@contextmanager
def in_step(step, moment, action):
    """Call the action once: "before" the step, "during" its transaction, or "after" its commit."""
    steps, pending = [], [action]

    def act():
        if len(steps) == step and pending:
            pending.pop()()

    def write(session, ready, workers):
        steps.extend({each.plane.time for each in ready.examined} - {None, *steps})
        if moment == "before":
            act()
        return session_write(session, ready, workers)

    def flush(batch, *arguments):
        batch_flush(batch, *arguments)
        if moment == "during":
            act()

    @contextmanager
    def transaction(writer):
        with writer_transaction(writer) as connection:
            yield connection
        if moment == "after" and len(steps) == step and pending:
            act()
            # As if the commit's answer had been lost.
            writer._connection.exec_driver_sql("SELECT 1")

    session_write, batch_flush, writer_transaction = Session.write, Batch.flush, Writer.transaction
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Session, "write", write)
        patch.setattr(Batch, "flush", flush)
        patch.setattr(Writer, "transaction", transaction)
        yield
    assert not pending


@pytest.mark.parametrize("kind", DATABASES)
def test_a_run_killed_at_random_moments_ends_as_an_undisturbed_one(kind):
    outcome = trial(survey.inputs(), partial(new_database, kind), kills=3, seed=DATABASES.index(kind))
    assert (outcome["kills"], outcome["that differ"]) == (3, 0)


@each_server
@pytest.mark.parametrize("moment", ["before", "during", "after"])
def test_a_run_outlives_a_restart_of_its_server(kind, moment):
    def restart():
        server(kind).stop()
        starter.start()

    url, starter = new_database(kind), Timer(0.2, server(kind).start)
    try:
        with in_step(5, moment, restart):
            messages = trap(*whole_survey(url), "--set", "jsonl.path=alerts", status=3).stderr
    finally:
        starter.join()
    assert messages.count("Lost the database") == 1
    assert_undisturbed(url)
    assert survey.sql(url, "SELECT DISTINCT status FROM deliveries") == [("delivered",)]


@each_server
def test_a_server_that_stays_away_stops_the_run_cleanly(kind):
    url = new_database(kind)
    try:
        with in_step(4, "during", server(kind).stop):
            messages = trap(*whole_survey(url), "--set", "database.retry_seconds=0.2", status=1).stderr
    finally:
        server(kind).start()
    assert "run the same command again" in messages.splitlines()[-1]
    assert steps_in(url) == 3
    trap(*whole_survey(url), status=3)
    assert_undisturbed(url)


def test_a_run_does_not_go_on_after_another_took_its_dataset():
    def take_over():
        server("postgres").administer(
            "SELECT pg_terminate_backend(pid, 9999) FROM pg_stat_activity WHERE usename = 'trap'"
        )
        rival = spawn("run", *survey.inputs(0, 1), "--db", url, "--set", "transients.margin=9", "--allow-changes")
        assert "Error" not in rival.communicate()[1]

    url = new_database("postgres")
    with in_step(3, "before", take_over):
        assert "Another run took over" in trap(*whole_survey(url), status=1).stderr
    assert steps_in(url) == 2


def test_an_sqlite_file_that_cannot_grow_loses_nothing():
    limit = (900_000, 900_000)
    run = spawn(*whole_survey("trap.db"), preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit))
    last_line = run.communicate()[1].splitlines()[-1]
    assert (run.returncode, last_line.partition(" cannot")[0]) == (1, f"Error: The archive {Path.cwd() / 'trap.db'}")
    assert 0 < steps_in("trap.db") < survey.EPOCHS
    trap(*whole_survey("trap.db"), status=3)
    assert_undisturbed("trap.db")
