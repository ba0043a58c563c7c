"""What is installed, learnt from package metadata without importing any plugin.

The entry-point group ``trap`` names each plugin's module. The group ``trap.provides`` advertises what may be
loaded on demand, as ``kind.key = "the plugin's module"``, with kinds ``accessor``, ``database``, ``pixels``,
``executor``, ``command`` and ``telescope``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points

CORE_DISTRIBUTION = "trap-core"


@dataclass(frozen=True)
class Installed:
    name: str
    distribution: str
    version: str
    load: Callable[[], object]
    provides: tuple[str, ...] = ()

    @property
    def builtin(self) -> bool:
        return self.distribution == CORE_DISTRIBUTION


@cache
def discover() -> tuple[Installed, ...]:
    """Every installed plugin, built-in ones first, then by name."""
    points = entry_points()
    offers = points.select(group="trap.provides")
    identities: dict[int, tuple[str, str]] = {}
    found = []
    for point in points.select(group="trap"):
        if id(point.dist) not in identities:
            metadata = point.dist.metadata if point.dist else None
            identities[id(point.dist)] = (metadata["Name"], metadata["Version"]) if metadata else ("?", "?")
        provides = tuple(offer.name for offer in offers if offer.value == point.value)
        found.append(Installed(point.name, *identities[id(point.dist)], point.load, provides))
    return tuple(sorted(found, key=lambda plugin: (not plugin.builtin, plugin.name, plugin.distribution)))
