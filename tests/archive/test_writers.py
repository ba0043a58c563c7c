import json
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from threading import Event

import pytest

import trap_core
from contrib.validation.kills import whole_steps
from tests.support import survey
from tests.support.cli import exports, trap
from tests.support.servers import DATABASES, new_database
from trap_core.alerts.outbox import Outbox, Parcel
from trap_core.archive import schema
from trap_core.archive.writer import DatasetBusy, Writer

each_database = pytest.mark.parametrize("kind", DATABASES)

HOLDER = """
import sys
from trap_core.archive.database import Database
from trap_core.archive.writer import Writer
from trap_core.registry.plugins import Registry

writer = Writer(Database(Registry([]), sys.argv[1]), "default")
print(flush=True)
input()
"""


def run_survey(url, **options):
    paths = survey.folder().glob("*.fits")
    return trap_core.run(paths, db=url, monitor=survey.folder() / "monitor.csv", **options)


@each_database
def test_a_second_writer_is_refused_and_a_dead_one_leaves_no_lock(kind):
    url = new_database(kind)
    command = ["run", *survey.inputs(0, 1), "--db", url]
    with subprocess.Popen([sys.executable, "-c", HOLDER, url], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        assert "Another run is writing the dataset 'default'" in trap(*command, status=1).stderr
        trap(*command, "--dataset", "other")
        trap("export", "sources", "--db", url)
        holder.kill()
    trap(*command)


@each_database
def test_writers_who_contend_never_overlap(kind):
    def contend(_):
        with survey.opened(url) as database:
            for _ in range(15):
                try:
                    writer = Writer(database, "default")
                except DatasetBusy:
                    continue
                inside.append(writer)
                time.sleep(0.002)
                counts.append(len(inside))
                inside.remove(writer)
                writer.close()

    url, inside, counts = new_database(kind), [], []
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(contend, range(4)))
    assert set(counts) == {1}


def test_a_lock_file_is_not_mistaken_for_an_earlier_one_with_the_same_inode(monkeypatch):
    def connect_among_other_writers(path, *arguments, **options):
        if path != lock:
            return connect(path, *arguments, **options)
        monkeypatch.setattr(sqlite3, "connect", connect)
        Path("next").touch()
        Path("next").replace(lock)
        connection = connect(lock, *arguments, **options)
        lock.unlink()
        # Most Linux file systems give this one the first file's inode, if that is free.
        lock.touch()
        return connection

    connect = sqlite3.connect
    with survey.opened(url := "sqlite:///trap.db") as database:
        with closing(Writer(database, "default")):
            (lock,) = Path.cwd().glob("*-lock-*")
        lock.touch()
        monkeypatch.setattr(sqlite3, "connect", connect_among_other_writers)
        with closing(Writer(database, "default")):
            assert sqlite3.connect is connect
            with pytest.raises(DatasetBusy):
                Writer(database, "default")
            # The refusal within this process has not dropped the lock against others.
            other = subprocess.run([sys.executable, "-c", HOLDER, url], input="\n", capture_output=True, text=True)
            assert "DatasetBusy" in other.stderr


@each_database
def test_two_datasets_are_written_at_once_with_their_alerts(kind):
    url, expected = new_database(kind), exports("--db", survey.archive("sqlite"))
    with ThreadPoolExecutor(2) as pool:
        runs = {name: pool.submit(run_survey, url, dataset=name, settings={"jsonl.path": name}) for name in "ab"}
    for name, run in runs.items():
        assert run.result().undelivered == {}
        assert len([json.loads(line) for line in Path(name).read_text().splitlines()]) == run.result().alerts > 0
        assert exports("--db", url, "--dataset", name) == expected
    assert survey.sql(url, "SELECT DISTINCT status, attempts FROM deliveries") == [("delivered", 1)]


@each_database
def test_couriers_update_deliveries_while_the_writer_adds_them(kind):
    def deliver(sink):
        for _ in range(30):
            Outbox(database, writer.dataset_id).record_attempt(Parcel(sink, 1, (1,), ("",), ({},)), "refused")

    def add(number):
        writer.batch.insert(schema.deliveries, 2, alert_number=number, sink=["a", "b"], status="pending", attempts=0)
        writer.commit()

    with survey.opened(url := new_database(kind)) as database, ThreadPoolExecutor(2) as pool:
        writer = Writer(database, "default")
        add(1)
        dispatcher = pool.map(deliver, "ab")
        for number in range(2, 31):
            add(number)
        list(dispatcher)
        writer.close()
    assert survey.sql(url, "SELECT count(*), sum(attempts) FROM deliveries") == [(60, 60)]


@each_database
def test_a_reader_never_sees_half_a_time_step(kind):
    def read():
        seen = set()
        with survey.opened(url) as database:
            while not done.wait(0.002):
                with database.reading.connect() as connection:
                    seen.add(whole_steps(connection))
        return seen

    url, done = new_database(kind), Event()
    trap("run", *survey.inputs(0, 1), "--db", url)
    with ThreadPoolExecutor(1) as pool:
        reader = pool.submit(read)
        try:
            run_survey(url)
        finally:
            done.set()
    assert len(reader.result()) > 3
