"""Renaming and deleting a dataset."""

from contextlib import ExitStack

from sqlalchemy import select

from trap_core.archive import schema
from trap_core.archive.writer import Writer, check_name, lock_dataset
from trap_core.errors import ConfigError


def rename(writer: Writer, name: str) -> None:
    """Its alerts keep their ids, which do not depend on the name."""
    check_name(name)
    table = schema.datasets
    taken = ConfigError(f"The archive {writer.database} already has a dataset {name!r}; choose another name.")
    if name == writer.name:
        raise taken
    # The lock keeps a run from making a dataset of that name meanwhile.
    with ExitStack() as stack:
        lock_dataset(writer.database, stack.enter_context(writer.database.writing.connect()), name, stack)
        if writer.fetch(select(table.c.dataset_id).where(table.c.name == name)):
            raise taken
        with writer.transaction() as connection:
            connection.execute(table.update().where(table.c.dataset_id == writer.dataset_id).values(name=name))


def delete(writer: Writer) -> None:
    with writer.transaction() as connection:
        for table in schema.metadata.tables.values():
            connection.execute(table.delete().where(table.c.dataset_id == writer.dataset_id))
