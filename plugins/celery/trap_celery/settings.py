"""The ``[celery]`` table."""

from pydantic import Field, PositiveFloat

from trap_core.config import Location, Settings


class CelerySettings(Settings):
    """A Celery cluster. The pipeline and its workers need the same `broker`, `backend` and `queue`."""

    broker: Location | None = None
    """The broker's URL, such as `redis://head:6379/0`."""
    backend: Location | None = None
    """The URL of the store for results. By default the broker, if that is Redis."""
    queue: str = Field(default="trap", pattern=r"^[\w.-]+$")
    """Clusters with different queues can share a broker."""
    lost_seconds: PositiveFloat = 20
    """Take a task for lost when no worker has owned to it for this many seconds."""
    wait_seconds: PositiveFloat = 60
    """Give up when no worker has answered for this many seconds."""
