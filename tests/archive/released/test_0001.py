"""An archive that the first release wrote, on each database.

0001.json has its rows, with bytes as hexadecimal. They come from the first three images of `realtime.series`, run at
commit 234e0b7 with one monitored position, a JSON Lines sink and `image.duration=600`.
"""

import json
from datetime import datetime
from pathlib import Path

import pytest
from alembic import command
from sqlalchemy import select

from contrib.validation.repairs import killed_at
from tests.support import survey
from tests.support.cli import rows, trap
from tests.support.realtime import lines, series
from tests.support.servers import DATABASES, new_database
from trap_core.archive import migrations, schema, version

JSONL = "--set", "jsonl.path=alerts.jsonl"
DECODE = {bytes: bytes.fromhex, datetime: datetime.fromisoformat, bool: bool}


def released_rows():
    tables = json.loads(Path(__file__).with_name("0001.json").read_text().replace("/survey", str(Path.cwd())))
    for name, columns in tables.items():
        for column, values in columns.items():
            decode = DECODE.get(schema.metadata.tables[name].c[column].type.python_type, lambda value: value)
            columns[column] = [None if value is None else decode(value) for value in values]
    return tables


def released_archive(kind):
    with survey.opened(url := new_database(kind)) as database, database.writing.begin() as connection:
        command.upgrade(migrations.alembic_config(connection), "0001")
        for name, columns in released_rows().items():
            database.dialect.insert(connection, schema.metadata.tables[name], columns)
    return url


def assert_holds_every_value(url, revision):
    with survey.opened(url) as database, database.reading.connect() as connection:
        assert version.known_revision(database, connection) == revision
        for name, columns in released_rows().items():
            found = connection.execute(select(*schema.metadata.tables[name].c[*columns]))
            assert sorted(map(tuple, found), key=repr) == sorted(zip(*columns.values(), strict=True), key=repr)


@pytest.mark.parametrize("kind", DATABASES)
def test_it_survives_a_killed_upgrade_goes_on_and_is_rebuilt(kind):
    db = "--db", (url := released_archive(kind))
    assert killed_at("commit", 1, ["db", "upgrade", *db])
    assert_holds_every_value(url, "0001")
    trap("db", "upgrade", *db)
    assert_holds_every_value(url, version.REVISIONS[-1])

    series(epochs=range(5))
    said = [trap("run", "images", *db, *JSONL).stderr for _ in range(2)]
    assert [each.count("`trap-pipeline rebuild` judges all of it") for each in said] == [1, 0]
    sources = [(row["source_id"], row["designation"]) for row in rows("export", "sources", *db)]
    assert "3 searched again" in trap("rebuild", "--alert", *db, *JSONL).stderr
    assert [(row["source_id"], row["designation"]) for row in rows("export", "sources", *db)] == sources
    assert [row["duration"] for row in rows("export", "images", *db)] == ["600.0"] * 3 + [""] * 2
    # Only the second transient, which the release never saw.
    assert len(lines("alerts.jsonl")) == 1


def test_without_its_images_it_is_rebuilt_from_its_measurements():
    db = "--db", released_archive("sqlite")
    before = [row["peak_flux"] for row in rows("export", "lightcurves", *db)]
    assert "pixels of 3 images are gone" in trap("rebuild", "--alert", *db, *JSONL).stderr
    assert [row["peak_flux"] for row in rows("export", "lightcurves", *db)] == before
    assert "likely" in {row["kind"] for row in rows("export", "candidates", *db)}
    assert lines("alerts.jsonl") == []
    trap("alerts", "retract", rows("alerts", "list", *db)[0]["alert_id"], *db, *JSONL)
    assert lines("alerts.jsonl")[0]["retraction"]
