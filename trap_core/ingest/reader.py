"""From a path to planes and pixels, whatever the format."""

import os
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trap_core.contracts import Accessor, Image, Limits, Plane, Telescope, Window
from trap_core.errors import TrapError, UnreadableImage, one_line
from trap_core.ingest.blanks import mark_blanks
from trap_core.ingest.headers.beams import tidy
from trap_core.ingest.offsky import blank_off_sky
from trap_core.ingest.psf import with_mapped_beam, with_typical_beam
from trap_core.ingest.supplied import supplied_for, with_supplied
from trap_core.ingest.units import jansky_per_beam, unit_warning
from trap_core.registry.plugins import Registry

#: Jy/beam, a thousand times below the noise of the deepest radio images.
_DUST_JY = 1e-10
_NO_FREQUENCY = "There is no frequency, so one band of unknown frequency is used; supply it as image.freq."


class ImageReader:
    """Reads with the plugins and settings of one run. It is safe to share between threads."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._limits = Limits(registry.config.limits.pixels, registry.config.limits.planes)
        self._accessors: list[Accessor] = _most_specific_first(registry.providers("trap_accessors"))
        self._telescopes: list[Telescope] = _most_specific_first(registry.providers("trap_telescopes"))
        self._lock = threading.Lock()
        #: Why each format plugin that could not be loaded failed; ``None`` until they are needed.
        self._broken: list[str] | None = None

    def planes(self, path: Path) -> list[Plane]:
        """The completed planes of a file. Any failure is ``UnreadableImage``."""
        path = Path(os.path.abspath(path))  # noqa: PTH100  (unlike Path.absolute, it removes "..")
        accessor = self._accessor_for(path)
        with _blaming(f"the {accessor.name} reader"):
            planes = [replace(plane, url=str(path)) for plane in accessor.planes(path, self._limits)]
        if not planes:
            raise UnreadableImage("it holds no image")
        return [self.complete(plane) for plane in planes]

    def recognises(self, path: Path) -> bool:
        """Whether some accessor takes the file or folder."""
        try:
            self._accessor_for(path)
        except UnreadableImage:
            return False
        return True

    def complete(self, plane: Plane) -> Plane:
        """Add what the telescope's plugin knows, then what the user supplies."""
        supplied = supplied_for(plane.url, self._registry.config.image)
        if "telescope" in supplied:
            plane = with_supplied(plane, {"telescope": supplied["telescope"]})
        if telescope := self.telescope_of(plane):
            with _blaming(f"the telescope plugin {telescope.name}"):
                plane = telescope.describe(plane)
        if plane.psf_map:
            plane = replace(plane, psf_map=None) if "beam_major" in supplied else with_typical_beam(plane)
        plane = with_supplied(plane, supplied)

        # A warning that names a setting is answered once the value is there.
        answered = [*supplied, *(key for key in ("time", "freq") if getattr(plane, key) is not None)]
        warnings = [text for text in plane.warnings if not any(text.endswith(f"image.{key}.") for key in answered)]
        if plane.freq is None and not any(text.endswith("image.freq.") for text in warnings):
            warnings.append(_NO_FREQUENCY)
        warnings += filter(None, [unit_warning(plane.unit)])
        return replace(plane, beam=plane.beam and tidy(plane.beam), warnings=tuple(dict.fromkeys(warnings)))

    def load(self, plane: Plane, window: Window | None = None, *, is_full: bool = False) -> Image:
        """The pixels of a plane, or of the part of a window that lies on it, in Jy/beam.

        One that ``is_full`` is known to have no blank pixels, so none are sought.
        """
        scale = jansky_per_beam(plane.unit)
        window = window and _clipped(window, plane)
        accessor = self._accessor_for(Path(plane.url))
        with _blaming(f"the {accessor.name} reader"):
            pixels = accessor.pixels(plane, window)
            part = replace(plane, grid=plane.grid.cut(window)) if window else plane
            return _image(part, pixels, scale, copy=False, is_full=is_full)

    def adopt(self, image: Image) -> Image:
        """A stream's frame, completed and converted as a file's plane is."""
        plane = self.complete(image.plane)
        return _image(plane, image.pixels, jansky_per_beam(plane.unit), copy=True)

    def telescope_of(self, plane: Plane) -> Telescope | None:
        """The most specific enabled telescope that recognises the plane."""
        for telescope in self._telescopes:
            with _blaming(f"the telescope plugin {telescope.name}"):
                if telescope.recognises(plane):
                    return telescope
        return None

    def unnamed_plugin_for(self, plane: Plane) -> str | None:
        """A plugin for the plane's telescope that is installed but not enabled."""
        if not plane.telescope or self.telescope_of(plane):
            return None
        # One telescope may host another's instrument.
        names = filter(None, (str(plane.header.get("INSTRUME", "")).strip(), plane.telescope))
        return next((plugin.name for name in names for plugin in self._registry.offering("telescope", name)), None)

    def _accessor_for(self, path: Path) -> Accessor:
        _require_content(path)
        reasons: dict[str, str] = {}
        accessor = self._first_to_accept(path, reasons)
        if accessor is None:
            broken = self._load_format_plugins()
            accessor = self._first_to_accept(path, reasons)
        if accessor is None:
            causes = "; ".join([*(f"{name}: {reason}" for name, reason in reasons.items()), *broken])
            hint = "; it looks like a table, so a plugin for its format may need installing"
            raise UnreadableImage(f"no reader accepts it ({causes}){hint if is_table(path) else ''}")
        return accessor

    def _first_to_accept(self, path: Path, reasons: dict[str, str]) -> Accessor | None:
        for accessor in self._accessors:
            if accessor.name not in reasons:
                try:
                    reason = accessor.decline(path)
                except Exception as error:
                    reason = f"it crashed with {one_line(error)}"
                if reason is None:
                    return accessor
                reasons[accessor.name] = reason
        return None

    def _load_format_plugins(self) -> list[str]:
        with self._lock:
            if self._broken is None:
                self._broken = []
                for plugin in self._registry.offering("accessor"):
                    try:
                        self._registry.demand(plugin.name)
                        self._accessors = _most_specific_first(self._registry.providers("trap_accessors"))
                    except TrapError as error:
                        # Left loaded, it would fail every later request for accessors.
                        self._registry.loaded.pop(plugin.name, None)
                        self._broken.append(str(error).rstrip("."))
            return self._broken


def is_table(path: Path) -> bool:
    """Whether this is a folder in which a format keeps one table."""
    return os.path.exists(path / "table.dat")  # noqa: PTH110  (Path.exists raises where permission is denied)


def _most_specific_first(providers: list[Any]) -> list[Any]:
    return sorted(providers, key=lambda provider: -provider.specificity)


def _require_content(path: Path) -> None:
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        raise UnreadableImage(f"it cannot be read ({getattr(error, 'strerror', error)})") from error
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
        raise UnreadableImage("it is neither a file nor a folder")
    if not os.access(path, os.R_OK):
        raise UnreadableImage("it cannot be read (Permission denied)")
    if stat.S_ISREG(status.st_mode) and status.st_size == 0:
        raise UnreadableImage("it is empty")


def _clipped(window: Window, plane: Plane) -> Window:
    rows, columns = plane.grid.shape
    x_start, x_stop, y_start, y_stop = map(int, window)
    clipped = Window(max(x_start, 0), min(x_stop, columns), max(y_start, 0), min(y_stop, rows))
    if clipped.x_start >= clipped.x_stop or clipped.y_start >= clipped.y_stop:
        raise UnreadableImage("the part that was asked for lies outside it")
    return clipped


def _image(plane: Plane, values: NDArray[Any], scale: float, *, copy: bool, is_full: bool = False) -> Image:
    if values.shape != plane.grid.shape:
        raise UnreadableImage(f"its pixels have the shape {values.shape}, and its header says {plane.grid.shape}")
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float32), np.nan)
        pixels = np.array(values, np.float32, order="C", copy=True if copy or not values.flags.writeable else None)
        if scale != 1:
            pixels *= np.float32(scale)
    if not is_full:
        blank_off_sky(pixels, plane.grid)
        mark_blanks(pixels)
        if _is_all_dust(pixels):
            pixels[...] = np.nan
    plane = with_mapped_beam(plane)
    # The unit must follow the pixels, or an image that is stored and read again would be scaled twice.
    return Image(plane if scale == 1 else replace(plane, unit="Jy/beam"), pixels)


def _is_all_dust(pixels: NDArray[np.float32]) -> bool:
    """A flagged channel may hold nothing but rounding errors, with no real pixels beside which they look small."""
    # The middle row settles it for nearly every image.
    parts = (pixels[len(pixels) // 2], pixels)
    return not any(np.fmax.reduce(part, None) > _DUST_JY or np.fmin.reduce(part, None) < -_DUST_JY for part in parts)


@contextmanager
def _blaming(provider: str) -> Iterator[None]:
    try:
        yield
    except UnreadableImage:
        raise
    except Exception as error:
        raise UnreadableImage(f"{provider} failed on it ({one_line(error)})") from error
