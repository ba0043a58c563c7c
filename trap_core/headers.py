"""FITS-style keywords as planes, for the authors of accessors and streams."""

from trap_core.ingest.headers.axes import sky_axes
from trap_core.ingest.headers.beams import beams_from_table
from trap_core.ingest.headers.planes import planes_from_header

__all__ = ["beams_from_table", "planes_from_header", "sky_axes"]
