"""A server that others use too: search paths, roles with few rights, and a pooler."""

from contextlib import closing

import pytest
from trap_postgres import locks

import trap_core
from tests.support.cli import rows, trap
from tests.support.pipeline import series
from tests.support.servers import PASSWORD, PgBouncer, new_database, server
from tests.support.survey import opened, sql
from trap_core.archive.writer import DatasetBusy, Writer

IMAGES = series([[50], [50]], 40, 70)
STATE = """
    SELECT current_setting('default_transaction_read_only'), current_setting('jit'),
        (SELECT count(*) FROM pg_class WHERE relpersistence = 't'),
        (SELECT count(*) FROM pg_locks l JOIN pg_database d ON d.oid = l.database
            WHERE locktype = 'advisory' AND datname = current_database())
"""


def test_writers_with_different_search_paths_to_one_archive_exclude_each_other():
    trap_core.run(IMAGES[:1], db=(url := new_database("postgres")))
    sql(url, "CREATE SCHEMA mine", write=True)
    with opened(url) as database, closing(Writer(database, "default")), pytest.raises(DatasetBusy):
        trap_core.run(IMAGES, db=f"{url}?options=-csearch_path%3Dmine,public")


def test_check_names_the_rights_that_a_role_lacks():
    url = new_database("postgres")
    name = url.rpartition("/")[2]
    server("postgres").administer(f"CREATE USER guest_{name} PASSWORD '{PASSWORD}'")
    guest = url.replace("//trap:", f"//guest_{name}:")
    sql(url, f"REVOKE TEMP ON DATABASE {name} FROM PUBLIC; REVOKE CREATE ON SCHEMA public FROM PUBLIC", write=True)
    for right in (f'TEMPORARY ON DATABASE "{name}"', 'USAGE, CREATE ON SCHEMA "public"'):
        assert right in trap("check", "--db", guest, status=1).stdout
        sql(url, f"GRANT {right} TO guest_{name}", write=True)
    trap("check", "--db", guest)
    assert trap_core.run(IMAGES, db=guest).processed == 2
    sql(guest, "GRANT SELECT ON ALL TABLES IN SCHEMA public TO trap", write=True)
    assert "INSERT" in trap("check", "--db", url, status=1).stdout


@pytest.mark.parametrize("connections", [1, 4])
def test_through_a_pooler_nothing_is_left_behind_and_there_is_one_writer(connections, monkeypatch):
    import psycopg2

    monkeypatch.setattr(locks, "_PATIENCE_SECONDS", 0.3 if connections == 1 else 30)
    pooler = PgBouncer(connections)
    url = pooler.new_database()
    for image in IMAGES:
        assert trap_core.run([image], db=url).processed == 1
        assert len(rows("export", "sources", "--db", url)) == 1
    with opened(url) as database, closing(Writer(database, "default")), pytest.raises(DatasetBusy):
        trap_core.run(IMAGES, db=url)
    if connections > 1:
        trap("images", "withdraw", 1, "--db", url)

    # Each of these keeps a session to itself, so that all are seen.
    clients = [psycopg2.connect(url) for _ in range(connections)]
    for client in clients:
        (cursor := client.cursor()).execute(STATE)
        assert cursor.fetchone() == ("off", "on", 0, 0)
    pooler.stop()


def test_behind_a_pooler_a_writer_that_has_lost_its_lock_commits_nothing():
    pooler = PgBouncer(4)
    trap_core.run(IMAGES, db=(url := pooler.new_database()))
    with opened(url) as database, closing(Writer(database, "default")) as writer:
        sql(
            url,
            "SELECT pg_terminate_backend(pid, 5000) FROM pg_locks l JOIN pg_database d ON d.oid = l.database "
            "WHERE locktype = 'advisory' AND datname = current_database()",
        )
        with pytest.raises(trap_core.TrapError), database.explained(), writer.transaction() as connection:
            connection.exec_driver_sql("DELETE FROM measurements")
    assert len(rows("export", "measurements", "--db", url)) == 2
    pooler.stop()
