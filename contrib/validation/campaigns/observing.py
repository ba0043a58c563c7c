"""A whole campaign: its images, and truth.csv with the flux of each object in every epoch."""

import csv
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from contrib.validation.campaigns.designs import Array, Campaign
from contrib.validation.campaigns.imaging import make_image
from contrib.validation.campaigns.interferometer import cosines, make_array, on_sky, visibilities
from contrib.validation.campaigns.population import Body, make_sky

FIRST_MJD = 60400.0


def best_sigma(events: list[Body], positions: Array, folder: Path) -> Array:
    """The significance of each event's change to a search that knows its position and its light curve."""
    values, weights, epochs = [], [], []
    for path in sorted(folder.glob("*.fits")):
        pixels, header = fits.getdata(path, header=True)
        padded = np.pad(pixels.squeeze(), 30, constant_values=np.nan)
        x, y = np.rint(WCS(header, fix=False).celestial.wcs_world2pix(*positions, 0)).astype(int)
        for column, row in zip(x, y, strict=True):
            inside = min(column, row) >= 0 and max(column, row) < pixels.shape[-1]
            value = padded[row + 30, column + 30] if inside else np.nan
            box = padded[row : row + 61, column : column + 61]
            values.append(np.nan_to_num(value))
            weights.append(0 if np.isnan(value) else (1.4826 * np.nanmedian(np.abs(box - np.nanmedian(box)))) ** -2)
        epochs.append(int(path.name.split("-")[1][1:]))
    value, weight = np.reshape([values, weights], (2, len(epochs), len(events)))
    change = np.array([b.flux[epochs] for b in events]).T
    change -= (weight * change).sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-30)
    return np.asarray(
        (weight * change * value).sum(axis=0) / np.sqrt(np.maximum((weight * change**2).sum(axis=0), 1e-30))
    )


def write_truth(c: Campaign, sky: list[Body], positions: Array, folder: Path) -> None:
    is_event, sigma = np.array([b.kind != "steady" for b in sky]), np.zeros(len(sky))
    sigma[is_event] = best_sigma([b for b in sky if b.kind != "steady"], positions[:, is_event], folder)
    with (folder / "truth.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(
            ["kind", "shape", "ra", "dec", "beam_arcsec", "best_sigma", *(f"jy_{n}" for n in range(c.epochs))]
        )
        for b, position, best in zip(sky, positions.T, sigma, strict=True):
            writer.writerow(
                [b.kind, b.shape, *position, c.beam_arcsec, f"{best:.1f}", *(f"{s:.6g}" for s in b.flux * c.noise_jy)]
            )


def observe(c: Campaign, folder: Path, seed: int) -> None:
    rng = np.random.default_rng(seed)
    beam, ra0, dec0 = np.radians(c.beam_arcsec / 3600), rng.uniform(0.5, 6), np.radians(c.dec_deg)
    sky, array = make_sky(c, rng), make_array(c, rng)
    parts = np.array([(b.east + east, b.north + north, *rest) for b in sky for east, north, *rest in b.parts])
    flux = np.array([b.flux for b in sky for _ in b.parts]) * parts[:, 2:3]
    ra, dec = on_sky(parts[:, 0] * beam, parts[:, 1] * beam, ra0, dec0)
    folder.mkdir(parents=True, exist_ok=True)
    for epoch in range(c.epochs):
        hours = (
            (epoch - c.epochs / 2) * c.cadence_s / 3600
            if c.hour_angle_h is None
            else rng.uniform(-1, 1) * c.hour_angle_h
        )
        working = array[rng.uniform(size=c.antennas) >= rng.uniform(0, 2) * c.lost_antennas]
        working = working / c.resolution_change ** rng.uniform(-0.7, 1.3)
        for number, offset in enumerate(c.pointings):
            east, north = np.multiply(offset, c.pixels / 4.5 * beam)
            centre_ra, centre_dec = map(float, on_sky(east, north, ra0, dec0))
            centre = centre_ra, centre_dec
            lmn, start = cosines(ra, dec, *centre), FIRST_MJD * 86400 + epoch * c.cadence_s + number * c.track_s
            rows = visibilities(
                c, working, np.radians(15 * hours), centre[1], lmn, parts, flux[:, epoch], flux.mean(axis=1), rng
            )
            make_image(c, rows, centre, start, folder / f"p{number}-t{epoch:04d}")
    east, north = np.array([(b.east, b.north) for b in sky]).T * beam
    write_truth(c, sky, np.degrees(on_sky(east, north, ra0, dec0)), folder)
