"""Small series for the pipeline's tests: simulated pixels, or scripted measurements where values must be exact."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

import trap_core
from contrib.validation._series import PAPER as PAPER
from trap_core import Archive, hookimpl, sky
from trap_core.config.layers import Layer
from trap_core.contracts import Coverage, Extraction, Image, Measurements, NoiseMaps, SourceFinder
from trap_core.pipeline.run import Request, run_pipeline
from trap_core.registry.discovery import Installed, discover
from trap_core.registry.plugins import Registry
from trap_core.testing import Simulator, write_fits

SMALL = Simulator(size=128)


def run(images, db="trap.db", settings=None, **options):
    trap_core.run(images, db=db, settings=settings, **options)
    return Archive(db)


def series(fluxes, x, y, telescope=SMALL, seed=0):
    """One image per row of ``fluxes``, in units of the noise, of sources at these pixels."""
    rng = np.random.default_rng(seed)
    ra, dec = telescope.grid.to_sky(np.atleast_1d(x), np.atleast_1d(y))
    return [telescope.observe(ra, dec, np.multiply(flux, telescope.rms), rng, n) for n, flux in enumerate(fluxes)]


def on_disk(images, folder):
    folder.mkdir(exist_ok=True)
    return [write_fits(image, folder / f"{n:03d}.fits") for n, image in enumerate(images)]


def kinds(archive, **filters):
    return sorted((int(row["source_id"]), str(row["kind"])) for row in archive.candidates(**filters))


def plugin(name, distribution=None, provides=(), **hooks):
    """An installed plugin made of these hook functions."""
    module = SimpleNamespace(**{hook: hookimpl(function) for hook, function in hooks.items()})
    return Installed(name, distribution or f"trap-{name}", "1.0", lambda: module, provides)


def registry_with(*plugins, named=None, settings=None):
    names = [each.name for each in plugins] if named is None else named
    return Registry([Layer.from_settings({"plugins": names, **(settings or {})})], installed=[*discover(), *plugins])


class ScriptedFinder(SourceFinder):
    """Finds what the image's header tells it to, in noise of 0.01, and measures zero everywhere else."""

    name = "scripted"

    def maps(self, image):
        return NoiseMaps(np.zeros((1, 1), np.float32), np.full((1, 1), 0.01, np.float32), (0, 0), (1, 1))

    def find(self, image, maps):
        ra, dec, flux, error = np.array(image.plane.header["found"]).reshape(-1, 4).T
        return Extraction(_points(ra, dec, flux, error), 6.0, Coverage.from_mask(np.isfinite(image.pixels)))

    def force(self, image, maps, ra, dec, known_ra, known_dec):
        return _points(ra, dec, np.zeros(len(ra)), np.nan)


def _points(ra, dec, flux, error):
    fluxes = {"peak_flux": flux, "int_flux": flux, "peak_flux_err": 0.01, "int_flux_err": 0.01}
    return Measurements.of(len(ra), ra=ra, dec=dec, ra_err=error, dec_err=error, significance=flux / 0.01, **fluxes)


def scripted(epoch, found=(), telescope=SMALL, error=0.5, **values):
    """An image in which the scripted finder finds (east″, north″, flux) about the centre."""
    rows = [[*map(float, sky.shifted(telescope.ra, telescope.dec, e, n)), flux, error] for e, n, flux in found]
    image = telescope.image(np.zeros((telescope.size, telescope.size)), epoch)
    noise = np.random.default_rng(0).normal(0, 0.01, image.pixels.shape).astype(np.float32)
    return Image(replace(image.plane, header={"found": rows}, **values), noise)


def run_scripted(images, *plugins, db="trap.db", settings=None, **request):
    finder = plugin("scripted", trap_source_finders=lambda: [ScriptedFinder()])
    defaults = {"database.url": db, "quality.enabled": False, "transients.backfill_depth": 0}
    run_pipeline(registry_with(finder, *plugins, settings=defaults | (settings or {})), Request(images, **request))
    return Archive(db)


def curves(archive):
    """The fluxes of each source's light curve, by ``source_id``."""
    found = {}
    for row in archive.lightcurves():
        found.setdefault(int(row["source_id"]), []).append(float(row["int_flux"]))
    return found
