import getpass
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

import trap_core
from tests.support import survey
from tests.support.cli import rows, trap
from tests.support.pipeline import run, series
from tests.support.servers import DATABASES, new_database
from trap_core import Archive, ConfigError
from trap_core.archive.writer import Writer

NOTE = "=1+1 <b>'seen'</b> in Ω; \\input{x} 100%\nnext line"


def flare(db="trap.db"):
    archive = run(series([[50, 0], [50, 60]], [40, 90], [70, 40]), db)
    return archive, int(archive.candidates()["source_id"][0])


@pytest.mark.parametrize("kind", DATABASES)
def test_verdicts_are_kept_in_order_and_undone_beside_a_writer(kind):
    archive, source = flare(url := new_database(kind))

    def present():
        return {(row["verdict"], row["note"]) for row in archive.candidates()}

    with archive, survey.opened(url) as database:
        writer, start = Writer(database, "default"), datetime.now(UTC).replace(tzinfo=None)
        count = len(archive.candidates())
        assert present() == {("", "")}
        assert archive.record_verdict(source, "unsure", note=NOTE, author="<observer>") == 1
        assert archive.record_verdict(source, "real") == 2
        assert (present(), len(archive.candidates())) == ({("real", "")}, count)
        assert archive.undo_verdict(source) == 2
        assert present() == {("unsure", NOTE)}
        assert len(archive.query("candidates", where=[("verdict", "=", None)])) == 0
        writer.close()
        first, second = archive.query("verdicts", source=source)
        assert (first["author"], first["undone"], second["author"]) == ("<observer>", "", getpass.getuser())
        assert start.isoformat() <= first["created"] <= second["created"] <= second["undone"]
        with pytest.raises(ConfigError, match="no verdict 2 to undo"):
            archive.undo_verdict(source, 2)


def test_verdicts_given_at_once_are_all_kept():
    archive, source = flare()
    with archive, ThreadPoolExecutor(4) as pool:
        numbers = pool.map(lambda n: archive.record_verdict(source, "real", note=str(n)), range(12))
        assert sorted(numbers) == list(range(1, 13))


def test_the_command_records_lists_and_undoes():
    _, source = flare()
    assert (
        f"Source {source} is real, says me." in trap("verdict", source, "real", "--note", NOTE, "--author", "me").stderr
    )
    assert {row["note"] for row in rows("export", "candidates")} == {f"'{NOTE}"}
    assert "has no verdict" in trap("verdict", source, "--undo").stderr
    assert {row["verdict"] for row in rows("export", "candidates")} == {""}
    assert [(row["verdict"], bool(row["undone"])) for row in rows("verdict")] == [("real", True)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([99, "real"], "no source 99"),
        ([10**30, "real"], "no source"),
        ([1, "bogus"], "artefact"),
        ([1, "--note", "x"], "go with a verdict"),
        ([1, "--undo"], "no verdict to undo"),
        ([1, "real", "--note", "x" * 10_001], "shorten it"),
    ],
)
def test_a_wrong_verdict_is_refused_and_nothing_is_kept(arguments, message):
    trap_core.run(series([[50]], 40, 70))
    assert message in trap("verdict", *arguments, status=2).stderr
    with Archive() as archive:
        assert len(archive.query("verdicts")) == 0


def test_an_unknown_source_is_named_in_a_warning():
    trap_core.run(series([[50]], 40, 70))
    assert "no source 9999" in trap("export", "lightcurves", "--source", 9999).stderr
    assert trap("export", "lightcurves", "--source", 1).stderr == ""
