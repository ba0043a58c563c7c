"""Small FITS files, written by astropy, for the tests of reading."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from trap_core.config.layers import Layer
from trap_core.ingest.reader import ImageReader
from trap_core.registry.discovery import discover
from trap_core.registry.plugins import Registry

SKY = {
    **{"CTYPE1": "RA---SIN", "CRVAL1": 150.0, "CRPIX1": 20.5, "CDELT1": -0.002, "CUNIT1": "deg"},
    **{"CTYPE2": "DEC--SIN", "CRVAL2": 30.0, "CRPIX2": 15.5, "CDELT2": 0.002, "CUNIT2": "deg"},
}
OBSERVATION = {"DATE-OBS": "2024-03-01T12:30:45.5", "BUNIT": "JY/BEAM", "BMAJ": 0.01, "BMIN": 0.005, "BPA": 30.0}


def axis(number, ctype, crval, cdelt=1.0, unit=None, crpix=1.0):
    values = {"CTYPE": ctype, "CRVAL": crval, "CDELT": cdelt, "CUNIT": unit, "CRPIX": crpix}
    return {f"{key}{number}": value for key, value in values.items()}


def keywords(changes=None):
    """A clean header with changes; ``None`` removes a keyword."""
    header = SKY | axis(3, "FREQ", 1.4e9, 1e8, "Hz") | OBSERVATION | (changes or {})
    return {key: value for key, value in header.items() if value is not None}


def fits_header(changes=None):
    cards = keywords(changes)
    history = cards.pop("HISTORY", ())
    return fits.Header([*cards.items(), *(("HISTORY", line) for line in history)])


def noise(*leading):
    return np.random.default_rng(1).normal(0, 0.3, (*leading, 30, 40)).astype(np.float32)


def write(name="image.fits", changes=None, data=None, extensions=()):
    path = Path(name).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    primary = fits.PrimaryHDU(noise() if data is None else data, fits_header(changes))
    fits.HDUList([primary, *extensions]).writeto(path, overwrite=True)
    return path


def reader(settings=None, extra=()):
    """A reader with the FITS accessor, any further plugins, and nothing else that happens to be installed."""
    installed = [*(plugin for plugin in discover() if plugin.name == "fits"), *extra]
    return ImageReader(Registry([Layer.from_settings(settings or {})], installed=installed))
