"""FITS-style keywords as planes, and the maps that go with them, for the authors of plugins."""

from trap_core.ingest.headers.axes import sky_axes
from trap_core.ingest.headers.beams import beams_from_table
from trap_core.ingest.headers.planes import planes_from_header
from trap_core.ingest.maps import SkyMap

__all__ = ["SkyMap", "beams_from_table", "planes_from_header", "sky_axes"]
