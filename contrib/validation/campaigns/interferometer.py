"""Visibilities, with errors of gain, pointing and ionosphere."""

import numpy as np

from contrib.validation.campaigns.designs import Array, Campaign
from trap_core.contracts.image import FWHM_PER_SIGMA

LIGHT = 299792458.0


def make_array(c: Campaign, rng: np.random.Generator) -> Array:
    """Antenna positions in wavelengths, in the equatorial frame."""
    if c.layout == "wye":
        arm = np.radians(5 + 120 * (np.arange(c.antennas) % 3))
        radius = 0.72 * ((np.arange(c.antennas) // 3 + 1) / (c.antennas / 3)) ** 1.716
        east, north = radius * np.sin(arm), radius * np.cos(arm)
    else:
        turn = 2.39996 * np.arange(c.antennas) + rng.normal(0, 0.3, c.antennas)
        radius = 0.62 * ((np.arange(c.antennas) + 1) / c.antennas) ** 1.3
        east, north = radius * np.sin(turn), radius * np.cos(turn)
    latitude = np.radians(c.latitude_deg)
    return np.asarray(
        np.array([-north * np.sin(latitude), east, north * np.cos(latitude)]).T / np.radians(c.beam_arcsec / 3600)
    )


def project(array: Array, hour: float, dec: float) -> Array:
    sh, ch, sd, cd = np.sin(hour), np.cos(hour), np.sin(dec), np.cos(dec)
    return np.asarray(array @ np.array([[sh, ch, 0], [-sd * ch, sd * sh, cd], [cd * ch, -cd * sh, sd]]).T)


def on_sky(east: Array, north: Array, ra: float, dec: float) -> tuple[Array, Array]:
    n = np.sqrt(1 - east**2 - north**2)
    return ra + np.arctan2(east, n * np.cos(dec) - north * np.sin(dec)), np.arcsin(
        north * np.cos(dec) + n * np.sin(dec)
    )


def cosines(ra: Array, dec: Array, ra0: float, dec0: float) -> Array:
    east = np.cos(dec) * np.sin(ra - ra0)
    north = np.sin(dec) * np.cos(dec0) - np.cos(dec) * np.sin(dec0) * np.cos(ra - ra0)
    return np.array([east, north, np.sqrt(1 - east**2 - north**2) - 1])


def ripples(lm: Array, width: float, rng: np.random.Generator) -> Array:
    """A smooth random shift of unit rms on each axis, with wavelengths of one to three image widths."""
    angle, phase = rng.uniform(0, 2 * np.pi, (2, 4))
    direction = np.array([np.sin(angle), np.cos(angle)])
    return np.asarray(
        direction @ np.sin(2 * np.pi * direction.T @ lm / (width * rng.uniform(1, 3, (4, 1))) + phase[:, None])
    )


def visibilities(
    c: Campaign, array: Array, hour: float, dec: float, lmn: Array, parts: Array, flux: Array,
    model: Array, rng: np.random.Generator,
) -> tuple[Array, ...]:  # fmt: skip
    beam = np.radians(c.beam_arcsec / 3600)
    width = c.pixels / 4.5 * beam
    first, second = np.triu_indices(len(array), 1)
    pointing = rng.normal(0, c.pointing_error, (len(array), 2, 1)) + rng.normal(0, c.pointing_error, (2, 1))

    def voltage(offset: Array) -> Array:
        return np.asarray(np.exp(-2 * np.log(2) * ((lmn[:2] / (c.primary_beam * width) - offset) ** 2).sum(axis=-2)))

    gain = np.exp(c.gain_error * (rng.normal(size=len(array)) + 1j * rng.normal(size=len(array))))
    response = (gain[:, None] * voltage(pointing) * np.sqrt(1 + rng.normal(0, c.scale_error))).astype(np.complex64)
    shift, drift = (c.ionosphere * beam * ripples(lmn[:2], width, rng) for _ in range(2))
    major, minor, angle = parts[:, 3] * beam / FWHM_PER_SIGMA, parts[:, 4] * beam / FWHM_PER_SIGMA, parts[:, 5]
    wide = major > 0
    # Each slot stands for another part of the band too, which fills the uv plane as a wide band does.
    stretch = np.linspace(0.8, 1.2, c.slots)[np.random.default_rng(0).permutation(c.slots)]
    rows = []
    for moment, scale in zip(np.linspace(-0.5, 0.5, c.slots), stretch, strict=True):
        antennas = scale * project(array, hour + moment * c.track_s / 86164 * 2 * np.pi, dec)
        uvw = antennas[second] - antennas[first]
        along = uvw[:, :1] * np.sin(angle[wide]) + uvw[:, 1:2] * np.cos(angle[wide])
        across = uvw[:, :1] * np.cos(angle[wide]) - uvw[:, 1:2] * np.sin(angle[wide])
        taper = np.exp((-2 * np.pi**2 * ((along * major[wide]) ** 2 + (across * minor[wide]) ** 2)).astype(np.float32))
        seen = lmn + np.vstack([shift + moment * drift, np.zeros(lmn.shape[1])])
        skies = [(response, seen, flux), *([(voltage(np.zeros((1, 2, 1))), lmn, -model)] if c.subtracted else [])]
        data = np.zeros(len(first), np.complex64)
        for answer, where, amount in skies:
            wave = (answer * np.exp(2j * np.pi * antennas @ where)).astype(np.complex64)
            points = (wave[:, ~wide].conj() * amount[~wide].astype(np.float32)) @ wave[:, ~wide].T
            blobs = wave[:, wide][first].conj() * wave[:, wide][second] * taper
            data = data + points[first, second] + blobs @ amount[wide].astype(np.float32)
        rows.append((uvw, data, first, second, np.full(len(first), (moment * (1 - 1 / c.slots) + 0.5) * c.track_s)))
    uvw, data, first, second, seconds = (np.concatenate(column) for column in zip(*rows, strict=True))
    # Robust weighting raises the image's noise by about this much over natural weighting's.
    sigma = np.sqrt(c.slots * c.antennas * (c.antennas - 1) / 2) / 1.3
    data = data + sigma * (rng.normal(size=len(data)) + 1j * rng.normal(size=len(data)))
    return uvw * LIGHT / c.freq_hz, data * c.noise_jy, first, second, seconds
