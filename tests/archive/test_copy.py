import pytest

from tests.support import survey
from tests.support.cli import exports, rows, trap
from tests.support.servers import DATABASES, new_database
from trap_core.archive import schema


def contents(url):
    with survey.opened(url) as database, database.reading.connect() as connection:
        tables = schema.metadata.tables.values()
        return {each.name: connection.execute(each.select().order_by(*each.primary_key)).all() for each in tables}


def test_every_value_survives_a_trip_round_the_databases():
    source = survey.archive("sqlite")
    expected = contents(source)
    assert all(expected[name] for name in ("images", "measurements", "candidates", "alerts", "unreadable"))
    for kind in ("postgres", "monetdb", "sqlite"):
        trap("db", "copy", source, source := new_database(kind))
        assert contents(source) == expected


@pytest.mark.parametrize("kind", DATABASES)
def test_a_run_goes_on_in_the_copy_beside_other_datasets(kind):
    url = new_database(kind)
    trap("run", *survey.inputs(0, 1), "--db", url, "--dataset", "earlier")
    trap("run", *survey.inputs(0, 1), "--dataset", "left")
    trap("run", *survey.inputs(0, 4))
    assert "was copied" in trap("db", "copy", "trap.db", url, "--dataset", "default").stderr
    assert "was already in" in trap("db", "copy", "trap.db", url, "--dataset", "default").stderr
    trap("run", *survey.inputs(), survey.folder() / "broken.fits", "--db", url, status=3)
    assert exports("--db", url) == exports("--db", survey.archive("sqlite"))

    assert "already has a different dataset 'default'" in trap("db", "copy", "trap.db", url, status=1).stderr
    assert [row["name"] for row in rows("datasets", "--db", url)] == ["earlier", "default"]


@pytest.mark.parametrize("kind", DATABASES)
def test_a_copy_that_fails_leaves_nothing_and_can_be_repeated(kind, monkeypatch):
    from trap_core.archive import copying

    def failing(*arguments):
        if arguments[2] is schema.curves:
            raise OSError("the cable was pulled")
        yield from chunks(*arguments)

    url, chunks = new_database(kind), copying._chunks
    with monkeypatch.context() as patch:
        patch.setattr(copying, "_chunks", failing)
        trap("db", "copy", survey.archive("sqlite"), url, status=1)
    assert not any(contents(url).values())
    assert "was copied" in trap("db", "copy", survey.archive("sqlite"), url).stderr


def test_a_missing_source_or_dataset_makes_no_destination(tmp_path):
    assert "no archive at" in trap("db", "copy", "absent.db", "new.db", status=1).stderr
    assert "no dataset 'x'" in trap("db", "copy", survey.archive("sqlite"), "new.db", "--dataset", "x", status=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", DATABASES)
def test_a_backup_is_brought_up_to_date_and_never_over_newer_work(kind):
    backup = new_database(kind)
    for change in (["run", *survey.inputs(0, 1)], ["verdict", 1, "real"], ["images", "withdraw", 1]):
        trap(*change)
        if change[0] != "run":
            assert "has gone on by itself" in trap("db", "copy", backup, "trap.db", status=1).stderr
        assert "was copied" in trap("db", "copy", "trap.db", backup).stderr
        assert contents(backup) == contents("trap.db")
    trap("verdict", 2, "artefact", "--db", backup)
    assert "has gone on by itself" in trap("db", "copy", "trap.db", backup, status=1).stderr
