"""The public way into an archive."""

from __future__ import annotations

import copy
import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from sqlalchemy import select

from trap_core import sky
from trap_core.archive import schema
from trap_core.archive.conditions import Condition
from trap_core.archive.cutouts import ArchivedImage
from trap_core.archive.database import Database
from trap_core.archive.last_run import recall
from trap_core.archive.paging import Selection, page
from trap_core.archive.pixels import Pixels
from trap_core.archive.search import find_sources
from trap_core.archive.snapshot import AsOf, find_dataset, snapshot
from trap_core.archive.summary import summarise
from trap_core.archive.upkeep.relocation import ArchiveMove
from trap_core.archive.vetting import verdicts
from trap_core.config.layers import Layer
from trap_core.contracts import Image, ImageContext
from trap_core.errors import ConfigError
from trap_core.registry.plugins import Registry

if TYPE_CHECKING:
    from astropy.table import Table


class Archive:
    """Queries on one dataset, also while a run is writing it. It writes nothing but verdicts. Threads may share one.

    Tables come as astropy tables, with units; unknown numbers are masked. The five named ones are those of
    ``export``, and take the same filters: ``cone`` is RA, declination and radius in
    degrees; ``as_of`` is a step number or a UTC time; ``source`` is a ``source_id``.

    :param url: a database URL, or the path of an SQLite file.
    :param dataset: the name of the dataset.
    """

    def __init__(self, url: str | os.PathLike[str] = "trap.db", dataset: str = "default") -> None:
        registry = Registry([Layer({"dataset": dataset})])
        self._open(registry, Database(registry, os.fspath(url)))

    @classmethod
    def _configured(cls, registry: Registry) -> Self:
        """The archive that a command's config and plugins select."""
        archive = cls.__new__(cls)
        archive._open(registry, Database(registry))
        return archive

    def _open(self, registry: Registry, database: Database) -> None:
        #: The name of the dataset.
        self.dataset = registry.config.dataset
        self._database = database
        self._dataset_id = find_dataset(database, self.dataset)
        self._registry = registry

    @cached_property
    def _pixels(self) -> Pixels:
        """Image files are read with the plugins and the limits that this dataset remembers."""
        given, memory = self._registry, recall(self._database, self.dataset)
        pixels = Pixels(Registry(given._layers, without=given._without, installed=given.installed, memory=memory))
        with snapshot(self._database, self._dataset_id) as view:
            own = select(schema.datasets.c.folder).where(schema.datasets.c.dataset_id == self._dataset_id)
            pixels.move = ArchiveMove.of(self._database, view.connection.scalar(own)) or pixels.move
        return pixels

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the connections. A later query opens them again."""
        self._database.close()

    def images(self, *, cone: Sequence[float] | None = None, as_of: AsOf = None, source: int | None = None) -> Table:
        """One row per plane, then one per unreadable input. A cone selects the images that it may overlap."""
        return self._table("images", cone, as_of, source)

    def sources(self, *, cone: Sequence[float] | None = None, as_of: AsOf = None, source: int | None = None) -> Table:
        """One row per source, band and Stokes parameter."""
        return self._table("sources", cone, as_of, source)

    def measurements(
        self, *, cone: Sequence[float] | None = None, as_of: AsOf = None, source: int | None = None
    ) -> Table:
        """One row per measurement."""
        return self._table("measurements", cone, as_of, source)

    def lightcurves(
        self, *, cone: Sequence[float] | None = None, as_of: AsOf = None, source: int | None = None
    ) -> Table:
        """One row per source and measurement, in the order in which each light curve grew."""
        return self._table("lightcurves", cone, as_of, source)

    def candidates(
        self, *, cone: Sequence[float] | None = None, as_of: AsOf = None, source: int | None = None
    ) -> Table:
        """One row per source and kind, the most trustworthy first."""
        return self._table("candidates", cone, as_of, source)

    def query(
        self,
        table: str,
        *,
        where: Sequence[Condition] = (),
        order: str | Sequence[str] = (),
        columns: Sequence[str] | None = None,
        limit: int | None = None,
        offset: int = 0,
        cone: Sequence[float] | None = None,
        as_of: AsOf = None,
        source: int | None = None,
    ) -> Table:
        """Part of any table, filtered, sorted and paged by the database.

        :param table: ``images`` (without the unreadable inputs), ``sources``, ``measurements``, ``lightcurves``,
            ``candidates``, ``unreadable``, ``quality``, ``bands``, ``fields``, ``runs``, ``alerts``, ``deliveries``
            or ``verdicts``.
        :param where: conditions that must all hold, such as ``[("eta", ">", 10)]``. The operators are ``=``, ``!=``,
            ``<``, ``<=``, ``>``, ``>=``, ``in`` (a list) and ``contains`` (text, in any case). ``None`` is unknown.
        :param order: a column or several, each with a leading ``-`` for descending. Unknown values come last.
            ``sources`` can also be sorted and filtered by ``eta_octave``, log₂ η rounded, which has an index.
        :param columns: by default all.
        :param limit: the most rows to give; by default all.
        :param offset: how many rows to skip first.
        :raises ConfigError: for an unknown table, column or operator, or a value of the wrong type.
        """
        selection = Selection(where, [order] if isinstance(order, str) else order, columns, limit, offset)
        with snapshot(self._database, self._dataset_id) as view:
            return page(view, table, view.scope(cone, as_of, source), selection).to_table()

    def search(self, text: str, *, radius: float | None = None, limit: int = 100) -> Table:
        """Sources by id, designation, part of a name (monitored or cross-matched), or position, the nearest first.

        The columns are ``source_id``, ``name``, ``ra`` and ``dec``. A position, in degrees or sexagesimal, adds
        ``separation``, and ``meta["cone"]`` is then the cone that was searched.

        :param text: the id, the part of a name, or the position.
        :param limit: the most sources to give.
        :param radius: degrees; by default five times the beam of the latest image.
        :raises ConfigError: for text that is meant as a position and is not a valid one.
        """
        if not 0 <= limit < 2**31:
            raise ConfigError(f"A limit is a whole number from 0 to {2**31 - 1}.")
        with snapshot(self._database, self._dataset_id) as view:
            results, meta = find_sources(view, text, radius, limit)
            found = results.to_table()
        if "cone" in meta:
            ra, dec, _ = meta["cone"]
            found["separation"] = sky.separation(ra, dec, found["ra"].data, found["dec"].data) * sky.ARCSEC_PER_DEGREE
            found["separation"].unit = "arcsec"
        found.meta.update(meta)
        return found

    def summary(self) -> dict[str, Any]:
        """The dataset's totals.

        It counts ``steps``; ``processed``, ``rejected`` and ``unreadable`` images; ``sources``; ``measurements``;
        and ``likely``, ``marginal`` and ``variable`` candidates. ``first_time`` and ``last_time`` span the images.
        """
        with snapshot(self._database, self._dataset_id) as view:
            return summarise(view)

    def cutout(self, image_id: int, ra: float, dec: float, size_pixels: int) -> Image:
        """A square of an image's pixels about a position, NaN where it reaches beyond the image.

        They come from the pixel store if it has a copy, and otherwise from the original file.

        :param image_id: the image, as in the table ``images``.
        :param ra, dec: the centre, in ICRS degrees.
        :param size_pixels: the length of a side, in pixels.
        :raises ConfigError: for an unknown image, or a square that misses it.
        :raises TrapError: if the pixels are gone.
        """
        return self._image(image_id).cutout(float(ra), float(dec), int(size_pixels))

    def pixels(self, image_id: int, max_size: int | None = None) -> Image:
        """A whole image, from where ``cutout`` takes it.

        :param image_id: the image, as in the table ``images``.
        :param max_size: average blocks of pixels until neither side is longer than this; the grid follows.
        """
        return self._image(image_id).whole(max_size)

    def image_context(self, image_id: int) -> ImageContext:
        """What is known of a processed image without its pixels: its grid, beam, noise maps and calibration.

        :param image_id: the image, as in the table ``images``.
        :raises ConfigError: for an image that is unknown or was not processed.
        """
        return self._image(image_id).context

    def record_verdict(self, source: int, verdict: str, *, note: str = "", author: str | None = None) -> int:
        """Record a person's judgement of a source, with the time. Earlier ones are kept. Gives its ``verdict_number``.

        :param source: the ``source_id``.
        :param verdict: ``real``, ``artefact`` or ``unsure``.
        :param note: the reason, as any text.
        :param author: whose verdict it is; by default the user's login name.
        :raises ConfigError: for an unknown source or verdict.
        """
        return verdicts.record(self._database, self._dataset_id, int(source), verdict, note, author)

    def undo_verdict(self, source: int, number: int | None = None) -> int:
        """Take back a verdict, so that the one before it holds again. It stays on record. Gives its number.

        :param source: the ``source_id``.
        :param number: its ``verdict_number``; by default the one that holds now.
        :raises ConfigError: if there is no such verdict, or it has been undone already.
        """
        return verdicts.undo(self._database, self._dataset_id, int(source), number)

    def datasets(self) -> list[str]:
        """The names of all datasets in this archive, the oldest first."""
        with snapshot(self._database, self._dataset_id) as view:
            return list(view.connection.scalars(select(schema.datasets.c.name).order_by(schema.datasets.c.dataset_id)))

    def with_dataset(self, name: str) -> Self:
        """The dataset called ``name`` in this archive, through the same connections."""
        other = copy.copy(self)
        vars(other).pop("_pixels", None)
        other.dataset, other._dataset_id = name, find_dataset(self._database, name)
        return other

    def _rows(self, table: str, columns: str = "", **query: Any) -> list[dict[str, Any]]:
        """As ``query``, in plain values, which is quicker for a few rows. Unknown is ``None``."""
        scope = [query.pop(name, None) for name in ("cone", "as_of", "source")]
        selection = Selection(order=query.pop("order", "").split(), columns=columns.split() or None, **query)
        with snapshot(self._database, self._dataset_id) as view:
            return page(view, table, view.scope(*scope), selection).to_dicts()

    def _image(self, image_id: int) -> ArchivedImage:
        with snapshot(self._database, self._dataset_id) as view:
            return ArchivedImage(view, self._pixels, image_id)

    def _table(self, name: str, cone: Sequence[float] | None, as_of: AsOf, source: int | None) -> Table:
        with snapshot(self._database, self._dataset_id) as view:
            view.warn_of_unknown_source(source)
            return view.table(name, view.scope(cone, as_of, source)).to_table()
