"""Bulk writes to SQLite give the rows that were meant, whatever their number and whichever values they share."""

import random
from datetime import datetime

import pytest
import sqlalchemy as sa

from trap_core.builtin import _sqlite_rows
from trap_core.builtin.sqlite import SQLite

CHOICES = {
    "number": (sa.Double, [0.1, -2.5e-300, None]),
    "words": (sa.Text, ["", "it's ?", "); DROP TABLE t; --", None]),
    "yes": (sa.Boolean, [True, False, None]),
    "packed": (sa.LargeBinary, [b"", b"\0\xff", None]),
    "time": (sa.DateTime, [datetime(2020, 1, 1), datetime(2020, 1, 1, 0, 0, 0, 1), None]),
}
TABLE = sa.Table(
    "t",
    sa.MetaData(),
    sa.Column("key", sa.Integer, primary_key=True),
    *(sa.Column(name, kind) for name, (kind, _) in CHOICES.items()),
    sqlite_with_rowid=False,
)


@pytest.fixture
def connection():
    with sa.create_engine("sqlite://", poolclass=sa.NullPool).begin() as connection:
        TABLE.create(connection)
        yield connection


def drawn(keys, rng):
    """Each column is all one value, or all but for one row, or mixed."""
    columns = {"key": list(keys)}
    for name, (_, choices) in CHOICES.items():
        values = columns[name] = [rng.choice(choices)] * len(keys)
        for row in rng.sample(range(len(keys)), rng.choice([0, 1, len(keys)])):
            values[row] = rng.choice(choices)
    return columns


def by_key(columns):
    return {row[0]: row for row in zip(*columns.values(), strict=True)}


@pytest.mark.parametrize("most_values", [999, 32766])
def test_inserts_and_updates_of_any_size(connection, monkeypatch, most_values):
    monkeypatch.setattr(_sqlite_rows, "_MOST_VALUES", most_values)
    rng = random.Random(0)
    for count in [1, 2, 15, 16, 17, 255, 256, 257, 513, 2049, *rng.sample(range(1, 800), 20)]:
        # The padding is zeros, so a row of it would overwrite the key 0.
        first = drawn(range(count), rng)
        later = drawn(rng.sample(range(count), rng.randint(1, count)), rng)
        SQLite().insert(connection, TABLE, first)
        SQLite().update(connection, TABLE, later)
        assert {row.key: tuple(row) for row in connection.execute(TABLE.select())} == by_key(first) | by_key(later)
        assert max(map(len, _sqlite_rows.bulk_insert(TABLE, first)[1])) <= most_values
        connection.execute(TABLE.delete())


@pytest.mark.parametrize("length", [19, 21])
def test_a_shared_column_of_another_length_is_refused(connection, length):
    with pytest.raises(ValueError, match="differ in length"):
        SQLite().insert(connection, TABLE, {"key": list(range(20)), "words": ["same"] * length})


def test_identical_rows_are_refused_by_the_key(connection):
    with pytest.raises(sa.exc.IntegrityError, match="UNIQUE"):
        SQLite().insert(connection, TABLE, {"key": [1] * 20, "words": ["same"] * 20})
