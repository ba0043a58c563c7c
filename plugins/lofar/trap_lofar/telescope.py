"""Recognising and describing LOFAR images."""

from dataclasses import replace
from datetime import timedelta

from trap_core.contracts import Plane, Telescope
from trap_lofar.keywords import SUBBAND_WIDTH, bandwidth, duration, number
from trap_lofar.sensitivity import RECEIVERS
from trap_lofar.settings import LofarSettings
from trap_lofar.subtables import with_subtables


class Lofar(Telescope):
    """``describe`` leaves ``ANTENNA``, ``NCORE``, ``NREMOTE`` and ``NINTL`` in the header, where it knows them."""

    name = "lofar"
    keywords = ("INSTRUME",)

    def __init__(self, settings: LofarSettings) -> None:
        self._settings = settings
        self.flux_error_fraction = settings.flux_error_fraction

    def recognises(self, plane: Plane) -> bool:
        # AARTFAAC's all-sky images say LOFAR too, and would fail its checks.
        is_all_sky = str(plane.header.get("INSTRUME")).strip().upper().startswith("AARTFAAC")
        return (plane.telescope or "").strip().upper() == "LOFAR" and not is_all_sky

    def describe(self, plane: Plane) -> Plane:
        plane = self._with_true_start(plane)
        if length := duration(plane):
            plane = plane.with_values(length[1], duration=length[0])
        if width := bandwidth(plane, self._settings.subband_width):
            plane = plane.with_values(width[1], bandwidth=width[0])
        return with_subtables(self._with_settings(plane))

    def receiver(self, freq: float) -> str | None:
        return next((name for name, (low, high) in RECEIVERS.items() if low <= freq <= high), None)

    def _with_true_start(self, plane: Plane) -> Plane:
        """WSClean's ``DATE-OBS`` is the middle of the first integration."""
        seconds, is_wsclean = self._settings.integration, str(plane.header.get("ORIGIN")).strip() == "WSClean"
        if not (seconds and is_wsclean and plane.time and plane.origins.get("time") == "DATE-OBS"):
            return plane
        start = plane.time - timedelta(milliseconds=round(500 * seconds))
        return plane.with_values("DATE-OBS, less half of lofar.integration", time=start)

    def _with_settings(self, plane: Plane) -> Plane:
        settings = self._settings
        if settings.duration:
            plane = plane.with_values("lofar.duration", duration=settings.duration)
        if settings.bandwidth:
            plane = plane.with_values("lofar.bandwidth", bandwidth=settings.bandwidth)
        if settings.subbands:
            width = settings.subband_width or number(plane.header, "SUBBANDW") or SUBBAND_WIDTH
            plane = plane.with_values("lofar.subbands", bandwidth=settings.subbands * width)
        given = {
            "ANTENNA": settings.antenna_set,
            "NCORE": settings.core_stations,
            "NREMOTE": settings.remote_stations,
            "NINTL": settings.international_stations,
        }
        return replace(plane, header={**plane.header, **{key: given[key] for key in given if given[key] is not None}})
