"""Bias and quoted errors of resolved sources at every angle, and their total fluxes with automatic shapes."""

from pathlib import Path

import numpy as np

from contrib.validation._common import FIELD, find, matches, plot, show, within
from trap_core import sky
from trap_core.contracts import Beam, Flag
from trap_core.sky import Floats

QUANTITIES = ("peak_flux", "int_flux", "major", "minor", "angle", "ra", "dec")
PER_IMAGE = 144


def measured(images: int, seed: int = 1, low: float = 20, high: float = 200) -> dict[str, Floats]:
    """Sources whose minor axis is 1.1 to 2 major axes of the beam, and whose major axis is 1.3 to 2 times that."""
    rng, beam, parts = np.random.default_rng(seed), FIELD.beam, []
    for _ in range(images):
        ra, dec = FIELD.scatter(PER_IMAGE, rng, apart=14)
        peak = FIELD.rms * low * (high / low) ** rng.random(PER_IMAGE)
        minor = beam.major * rng.uniform(1.1, 2, PER_IMAGE)
        major, angle = minor * rng.uniform(1.3, 2, PER_IMAGE), rng.uniform(0, 180, PER_IMAGE)
        found = find(
            FIELD.image(_drawn(ra, dec, peak, major, minor, angle) + FIELD.rms * FIELD.noise(rng)), shape="free"
        )
        pieces = np.bincount(within(ra, dec, found.ra, found.dec, 5)[0], minlength=PER_IMAGE)
        true, rows = matches(ra, dec, found.ra, found.dec)
        found, flux = found[rows], peak * major * minor / (beam.major * beam.minor)
        part = {"snr": peak[true] / FIELD.rms, "true angle": angle[true], "split": pieces[true] > 1}
        part["failed"] = found.flags & Flag.FIT_FAILED > 0
        for name, values in {"peak_flux": peak, "int_flux": flux, "major": major, "minor": minor}.items():
            part[name], part[f"{name} scale"] = getattr(found, name) - values[true], values[true] / 100
        part["angle"] = (found.angle - angle[true] + 90) % 180 - 90
        part["ra"], part["dec"] = sky.offsets(ra[true], dec[true], found.ra, found.dec)
        parts.append(part | {f"{name} pull": part[name] / getattr(found, f"{name}_err") for name in QUANTITIES})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _drawn(ra: Floats, dec: Floats, peak: Floats, major: Floats, minor: Floats, angle: Floats) -> Floats:
    """Gaussians with these shapes on the sky, each at its own position."""
    pixels, steps = np.zeros((FIELD.size, FIELD.size)), np.arange(-45, 46)
    for i, (x, y) in enumerate(np.rint(FIELD.grid.to_pixel(ra, dec)).astype(int).T):
        columns, rows = np.meshgrid(x + steps, y + steps)
        offsets = sky.offsets(ra[i], dec[i], *FIELD.grid.to_sky(columns, rows))
        pixels[rows, columns] += peak[i] * 0.5 ** (4 * Beam(major[i], minor[i], angle[i]).distance(*offsets) ** 2)
    return pixels


def summary(found: dict[str, Floats]) -> dict[str, dict[str, float]]:
    return {
        name: {
            "bias (%, ° or ″)": float(np.mean(found[name] / found.get(f"{name} scale", 1))),
            "bias / quoted error": float(found[f"{name} pull"].mean()),
            "scatter / quoted error": float(found[f"{name} pull"].std()),
        }
        for name in QUANTITIES
    }


def totals(widths: float, snr: float, images: int, seed: int, shape: str = "auto") -> float:
    """The mean error, in per cent, of the total flux of Gaussians that appear so many beams wide."""
    rng, beam, errors = np.random.default_rng(seed), FIELD.beam, []
    for _ in range(images):
        ra, dec = FIELD.scatter(PER_IMAGE, rng, apart=14)
        pixels = FIELD.sources(ra, dec, snr * FIELD.rms, Beam(widths * beam.major, widths * beam.minor, beam.angle))
        found = find(FIELD.image(pixels + FIELD.rms * FIELD.noise(rng)), shape=shape)
        errors += list(found.int_flux[matches(ra, dec, found.ra, found.dec)[1]] / (snr * FIELD.rms * widths**2) - 1)
    return 100 * float(np.mean(errors))


def run(out: Path) -> None:
    widths = 1, 1.05, 1.1, 1.2, 1.3, 1.5, 2, 3
    print("Error of the total flux (%), by the apparent width in beams\n")
    show({f"{snr}σ": {f"{width}": totals(width, snr, 5, 3) for width in widths} for snr in (8, 20, 50, 200)})
    show({"8σ, free shape": {f"{width}": totals(width, 8, 5, 3, "free") for width in widths}})
    found = measured(36)
    for title, rows in (("20 to 200σ", found), ("20σ", measured(36, seed=2, high=20))):
        counts = (
            f"{len(rows['snr'])} found of {36 * PER_IMAGE}, {rows['split'].sum()} split, {rows['failed'].sum()} failed"
        )
        print(f"At {title}: {counts}\n")
        show(summary(rows))
    with plot(out / "resolved-sources.png", 3) as axes:
        for axis, name in zip(axes, ("major", "angle", "int_flux"), strict=True):
            axis.plot(found["true angle"], found[f"{name} pull"], ",", color="steelblue")
            axis.set(xlabel="true angle (°)", ylabel=f"{name}: offset / quoted error", ylim=(-5, 5))
