"""The ``[dask]`` table."""

from pydantic import PositiveFloat

from trap_core.config import Settings


class DaskSettings(Settings):
    """A Dask cluster."""

    scheduler: str | None = None
    """Its address, such as `tcp://head:8786`. By default a cluster is started on this machine for the run."""
    wait_seconds: PositiveFloat = 60
    """Give up when the scheduler cannot be reached, or has had no worker, for this many seconds."""
