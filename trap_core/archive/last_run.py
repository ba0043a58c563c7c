"""Starting a command from the settings and plugins that its dataset was last run with."""

from collections.abc import Callable
from contextlib import closing

from sqlalchemy import inspect, select

from trap_core.archive import version
from trap_core.archive.batch import stored
from trap_core.archive.database import Database
from trap_core.archive.schema import datasets, runs
from trap_core.errors import ArchiveError
from trap_core.registry.memory import Memory
from trap_core.registry.plugins import Registry


def remembering(load: Callable[..., Registry]) -> Registry:
    """The registry that ``load`` makes, on top of the memory of the dataset that it selects."""
    locator = load(locating=True)
    with closing(Database(locator)) as database:
        return load(memory=recall(database, locator.config.dataset))


def recall(database: Database, dataset: str) -> Memory:
    """It asks only for columns that every revision has, so the archive need not be upgraded first."""
    try:
        engine = database.reading
    except ArchiveError:
        # There is no archive yet.
        return Memory()
    query = select(runs.c.config, runs.c.fingerprint, runs.c.metric_layout).order_by(runs.c.run_id.desc()).limit(1)
    own = query.where(runs.c.dataset_id == datasets.c.dataset_id, datasets.c.name == stored(dataset))
    with database.explained(), engine.connect() as connection:
        is_archive = inspect(connection).get_table_names() and version.known_revision(database, connection)
        run = connection.execute(own).first() if is_archive else None
    return Memory.of_run(run) if run else Memory()
