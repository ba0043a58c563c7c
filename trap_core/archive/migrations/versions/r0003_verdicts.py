"""People's verdicts, and a designation for each source."""

from alembic import op
from sqlalchemy import BigInteger, Column, DateTime, Integer, String, Text, column, select, table

from trap_core.sky.naming import designation

revision = "0003"
down_revision = "0002"

_ROWS_AT_ONCE = 10_000


def _key(name: str, kind: type[Integer]) -> Column[int]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def upgrade() -> None:
    op.create_table(
        "verdicts",
        _key("dataset_id", Integer),
        _key("source_id", BigInteger),
        _key("verdict_number", Integer),
        Column("verdict", String(8)),
        Column("note", Text),
        Column("author", Text),
        Column("created", DateTime),
        Column("undone", DateTime),
        sqlite_with_rowid=False,
    )
    op.add_column("sources", Column("designation", String(16)))
    _name_sources()


def _name_sources() -> None:
    """Through a table of names, since not every database can update many rows with a value each."""
    connection, keys = op.get_bind(), ("dataset_id", "source_id")
    sources = table("sources", *map(column, (*keys, "ra", "decl", "designation")))
    if not (rows := connection.execute(select(*sources.c[(*keys, "ra", "decl")])).all()):
        return
    names = op.create_table(
        "trap_new_names", _key(keys[0], Integer), _key(keys[1], BigInteger), Column("given", String(16))
    )
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = rows[start : start + _ROWS_AT_ONCE]
        values = [{keys[0]: row[0], keys[1]: row[1], "given": designation(row.ra, row.decl)} for row in part]
        connection.execute(names.insert(), values)
    own = select(names.c.given).where(*(names.c[key] == sources.c[key] for key in keys)).correlate(sources)
    op.execute(sources.update().values(designation=own.scalar_subquery()))
    op.drop_table("trap_new_names")
