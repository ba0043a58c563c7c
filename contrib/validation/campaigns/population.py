"""A made-up sky: steady point, resolved, double and diffuse sources, and the events among them."""

from dataclasses import dataclass, field

import numpy as np

from contrib.validation.campaigns.designs import Array, Campaign


@dataclass
class Body:
    kind: str
    shape: str
    east: float
    north: float
    flux: Array
    #: Rows of east, north, share of the flux, major FWHM, minor FWHM, angle.
    parts: list[tuple[float, ...]] = field(default_factory=lambda: [(0, 0, 1, 0, 0, 0)])


def steady_body(place: Array, flux: Array, rng: np.random.Generator) -> Body:
    odds = [0.5, 0.25, 0.22, 0.03] if flux[0] > 30 else [0.72, 0.2, 0.07, 0.01]
    shape, angle = rng.choice(["point", "resolved", "double", "diffuse"], p=odds), rng.uniform(0, np.pi)
    body = Body("steady", str(shape), place[0], place[1], flux)
    if shape == "resolved":
        major = rng.uniform(0.3, 2)
        body.parts = [(0, 0, 1, major, major * rng.uniform(0.3, 1), angle)]
    elif shape == "double":
        half, share, core = np.exp(rng.uniform(np.log(0.3), np.log(3))), rng.uniform(0.3, 0.7), rng.choice([0, 0.15])
        east, north, lobe = half * np.sin(angle), half * np.cos(angle), min(half * rng.uniform(0.3, 1), 2)
        body.parts = [
            (east, north, share * (1 - core), lobe, lobe / 2, angle),
            (-east, -north, (1 - share) * (1 - core), lobe, lobe / 2, angle),
            (0, 0, core, 0, 0, 0),
        ]
    elif shape == "diffuse":
        sizes = rng.uniform(1.5, 4, 5)
        body.parts = [(*rng.normal(0, 1.5, 2), 0.2, size, size * 0.7, rng.uniform(0, np.pi)) for size in sizes]
        body.flux = np.minimum(flux * 4, 400)
    return body


def make_sky(c: Campaign, rng: np.random.Generator) -> list[Body]:
    width, ones, time = c.pixels / 4.5, np.ones(c.epochs), np.arange(c.epochs)
    reach = 0.5 + np.abs(c.pointings).max()
    count = int(c.steady * (2 * reach * c.pixels / 1024) ** 2) if not c.subtracted else c.steady
    fluxes = np.minimum(4 * rng.uniform(size=count) ** (-1 / 0.9), c.brightest)
    sky = [steady_body(rng.uniform(-0.96, 0.96, 2) * reach * width, flux * ones, rng) for flux in fluxes]

    def place() -> Array:
        while True:
            spot = rng.uniform(-1, 1, 2) * (reach - 0.2) * width
            if all(np.hypot(spot[0] - b.east, spot[1] - b.north) > 8 for b in sky if b.kind != "steady"):
                return np.asarray(spot)

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def plant(kind: str, flux: Array, spot: Array | None = None) -> None:
        east, north = place() if spot is None else spot
        sky.append(Body(kind, "point", east, north, flux))

    if c.subtracted:
        for _ in range(6):
            plant("pulse", between(12, 40) * (time == rng.integers(c.epochs)))
            plant("slow", 3.5 * np.exp(-0.5 * ((time - rng.uniform(0.2, 0.8) * c.epochs) / 5) ** 2))
            plant("periodic", 4.0 * ((time + rng.integers(20)) % rng.integers(7, 12) == 0))
        return sky
    for _ in range(10):
        start = rng.integers(2, c.epochs - 1)
        plant("new", between(25, 150) * np.exp(-(time - start) / rng.uniform(0.3, 3)) * (time >= start))
        plant(
            "variable", between(60, 300) * (1 + rng.uniform(0.5, 0.8) * rng.permutation(np.linspace(-1, 1, c.epochs)))
        )
    for _ in range(4):
        plant("vanishing", between(30, 100) * (time < rng.integers(1, c.epochs - 1)))
        plant("faint", 5.0 * (time >= c.epochs // 2))
    inner = [b for b in sky if max(abs(b.east), abs(b.north)) < (reach - 0.2) * width and 15 < b.flux[0] < 150]
    hosts = [b for b in inner if b.kind == "steady" and b.shape != "point"]
    for index in rng.permutation(len(hosts))[:4]:
        host = hosts[index]
        spot = np.array([host.east, host.north]) + rng.normal(0, 0.5, 2)
        plant("hosted", max(1.5 * host.flux[0], 40) * (time >= rng.integers(2, c.epochs - 1)), spot)
    return sky
