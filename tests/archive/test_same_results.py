import pytest

from tests.support import survey
from tests.support.cli import exports, rows, trap
from tests.support.servers import DATABASES, new_database
from trap_core import Archive

FILTERS = [(), ("--as-of", 5), ("--cone", 0, -35, 0.18), ("--cone", 359.9, -35.1, 0.15, "--as-of", 3), ("--source", 2)]
each_database = pytest.mark.parametrize("kind", DATABASES)


def test_the_survey_has_a_little_of_everything():
    with Archive(survey.archive("sqlite")) as archive:
        assert set(archive.images()["status"]) == {"processed", "rejected", "unreadable"}
        assert set(archive.measurements()["kind"]) == {"blind", "forced", "monitor", "backfill"}
        assert set(archive.candidates()["kind"]) >= {"likely", "variable"}
        assert archive.lightcurves()["inherited"].any()
        assert set(archive.sources()["name"]) == {"", *survey.NAMES}
        assert min(archive.sources()["ra"]) < 1 < 359 < max(archive.sources()["ra"])


@pytest.mark.parametrize("kind", DATABASES[1:])
@pytest.mark.parametrize("options", FILTERS, ids=str)
def test_every_database_gives_the_same_exports(kind, options):
    expected = exports("--db", survey.archive("sqlite"), *options)
    assert all(text.count("\n") > 1 for table, text in expected.items() if table != "candidates" or not options)
    assert exports("--db", survey.archive(kind), *options) == expected


@each_database
def test_as_of_equals_a_run_that_stopped_then(kind):
    url, stopped, done = new_database(kind), {}, 0
    for step in (1, 3, 5, 10):
        trap("run", *survey.inputs(done, step), "--db", url)
        stopped[step], done = [exports("--db", url, *cone) for cone in ((), FILTERS[2])], step
    for step, (everything, in_cone) in stopped.items():
        assert exports("--db", url, "--as-of", step) == everything
        assert exports("--db", url, "--as-of", f"2024-01-01T{step - 1:02d}:00", *FILTERS[2]) == in_cone
    assert stopped[10][0]["lightcurves"] == trap("export", "lightcurves", "--db", survey.archive(kind)).stdout


def test_as_of_takes_time_zones_and_refuses_what_it_cannot_read():
    def images(as_of):
        return {row["step"] for row in rows("export", "images", "--db", url, "--as-of", as_of)} - {""}

    url = survey.archive("sqlite")
    assert images("2024-01-01T03:59:59.999+02:00") == {"1", "2"}
    assert images("2023-12-31") == images(0) == set()
    assert "last step is 10" in trap("export", "sources", "--db", url, "--as-of", "20240101").stderr
    for wrong in ("yesterday", "-1", "2.5", "0001-01-01T00:00+05:00"):
        assert (
            "step number or an ISO 8601 time"
            in trap("export", "sources", "--db", url, "--as-of", wrong, status=2).stderr
        )


@each_database
@pytest.mark.parametrize(
    ("view", "table"), [("lightcurves",) * 2, ("current_sources", "sources"), ("current_candidates", "candidates")]
)
def test_a_view_holds_what_is_exported(kind, view, table):
    with Archive(survey.archive(kind)) as archive:
        exported = getattr(archive, table)()
    found = survey.sql(survey.archive(kind), f"SELECT source_id, ra, decl, band_id, eta FROM {view}")
    expected = zip(*(exported[name].tolist() for name in ("source_id", "ra", "dec", "band_id", "eta")), strict=True)
    assert sorted(found, key=str) == sorted(expected, key=str)


@each_database
def test_datasets_are_listed_with_their_sizes(kind):
    (listed,) = rows("datasets", "--db", survey.archive(kind))
    assert (listed["name"], listed["steps"], listed["images"]) == ("default", "10", "33")
    assert int(listed["measurements"]) == len(rows("export", "measurements", "--db", survey.archive(kind)))
    assert (listed["first_time"][:13], listed["last_time"][:13]) == ("2024-01-01T00", "2024-01-01T09")


@each_database
def test_a_stream_may_be_left_unfinished(kind, monkeypatch, caplog):
    from trap_core.archive import snapshot

    monkeypatch.setattr(snapshot, "CHUNK_ROWS", 7)
    with survey.opened(survey.archive(kind)) as database:
        with snapshot.snapshot(database, 1) as view:
            chunks = view.table("measurements", view.scope()).chunks
            assert [len(next(chunks)), len(next(chunks))] == [7, 7]
        del chunks
    assert not caplog.records
