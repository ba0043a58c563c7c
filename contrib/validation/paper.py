"""Section 8 of Swinbank et al. 2015 in the image plane: 190 single-epoch transients, each in a dataset of its own."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from contrib.validation._series import PAPER, Floats, identify, processed, radius_squared
from trap_core import sky
from trap_core.contracts import Beam, Image
from trap_core.testing import Simulator

SEED = 20150326
EPOCHS, FLARE_EPOCH = 20, 7
#: Each light curve's flux in its eighth image and in the others, Jy.
CURVES = [(flare, quiet) for flare in range(5, 100, 5) for quiet in range(0, flare, 5)]
TELESCOPE = Simulator(ra=212.84, dec=52.2, pixel_arcsec=170, beam=Beam(850, 680, 30), rms=0.5, freq=54e6, bandwidth=2e6)
TARGET = 215.0, 52.0
MODES = {"paper": PAPER, "default": {}}


@dataclass
class Outcome:
    #: Candidates, by kind and by whether they are real.
    counts: Counter[tuple[str, bool]] = field(default_factory=Counter)
    #: Of the false ones, those with a flag, which raise no alert.
    flagged: Counter[str] = field(default_factory=Counter)
    appearing: int = 0
    persistent: int = 0
    #: Of the sources in the first image: V, η, and 1 if it really flares.
    metrics: list[tuple[float, float, float]] = field(default_factory=list)
    #: Of the flares: measured V and η, then predicted V and η.
    predictions: list[tuple[float, float, float, float]] = field(default_factory=list)
    #: Of the flares: the mean quoted error over the true noise.
    error_excess: list[float] = field(default_factory=list)

    def scores(self, *kinds: str) -> tuple[float, float]:
        """Precision and recall."""
        true, false = (sum(self.counts[kind, real] for kind in kinds) for real in (True, False))
        return true / max(true + false, 1), true / (self.persistent if kinds == ("variable",) else self.appearing)


def simulate(flux: Floats, gaussian: bool, rng: np.random.Generator) -> tuple[list[Image], Floats]:
    """The images of one light curve, and the noise at the transient in each: within ±10%, or with a σ of 10%."""
    ra, dec = TELESCOPE.scatter(80, rng)
    clear = sky.separation(ra, dec, *TARGET) * 3600 > 4 * TELESCOPE.beam.major
    # From twice the noise upwards, so that many sources lie near the detection limit.
    steady = np.minimum(rng.random(clear.sum()) ** -1.25, 100)
    background = TELESCOPE.sources(ra[clear], dec[clear], steady)
    x, y = (round(float(each)) for each in TELESCOPE.grid.to_pixel(*TARGET))
    profile = 1 + 0.5 * radius_squared(TELESCOPE)
    levels = TELESCOPE.rms * (rng.normal(1, 0.1, EPOCHS) if gaussian else rng.uniform(0.9, 1.1, EPOCHS))
    images = [
        TELESCOPE.image(
            background
            + TELESCOPE.sources(*TARGET, flux[n])
            + levels[n] * profile / profile[y, x] * TELESCOPE.noise(rng),
            n,
        )
        for n in range(EPOCHS)
    ]
    return images, levels


def predict(flux: Floats, noise: Floats, error_excess: float) -> tuple[float, float]:
    """The expected V and η of a light curve, noise included, if its errors are so many times the true noise."""
    weights = noise**-2
    chi_square = np.sum(weights * (flux - np.average(flux, weights=weights)) ** 2)
    v = np.sqrt(flux.var(ddof=1) + np.mean(noise**2)) / flux.mean()
    return float(v), (1 + chi_square / (len(flux) - 1)) / error_excess**2


def measure(curves: Sequence[tuple[int, int]], seed: int, gaussian: bool = False) -> dict[str, Outcome]:
    rng = np.random.default_rng(seed)
    outcomes = {mode: Outcome() for mode in MODES}
    for flare, quiet in curves:
        flux = np.where(np.arange(EPOCHS) == FLARE_EPOCH, flare, quiet).astype(float)
        images, noise = simulate(flux, gaussian, rng)
        for mode, outcome in outcomes.items():
            with processed(images, MODES[mode]) as (archive, _):
                _score(archive, flux, noise, outcome)
    return outcomes


def _score(archive: Any, flux: Floats, noise: Floats, outcome: Outcome) -> None:
    appears, target = flux[0] == 0, np.array(TARGET)[:, None]
    outcome.appearing += int(appears)
    outcome.persistent += int(not appears)
    candidates, sources = archive.candidates(), archive.sources()
    for row, real in zip(candidates, identify(candidates, target[0], target[1], TELESCOPE) == 0, strict=True):
        if row["kind"] != "variable":
            outcome.counts[str(row["kind"]), bool(real and appears)] += 1
        elif not (real and appears):
            outcome.counts["variable", bool(real)] += 1
        if row["flags"] and not real:
            outcome.flagged[str(row["kind"])] += 1
    from_the_start = set(archive.sources(as_of=1)["source_id"])
    for row, real in zip(sources, identify(sources, target[0], target[1], TELESCOPE) == 0, strict=True):
        if row["source_id"] in from_the_start and row["v"] is not np.ma.masked:
            outcome.metrics.append((row["v"], row["eta"], real))
            if real:
                # Like the paper, predict with the mean quoted error: faint field sources add to the measured noise.
                excess = np.mean(archive.lightcurves(source=row["source_id"])["int_flux_err"]) / noise.mean()
                outcome.predictions.append((row["v"], row["eta"], *predict(flux, noise, excess)))
                outcome.error_excess.append(excess)


def run(out: Path) -> None:
    outcomes, unsteady = measure(CURVES, SEED), measure(CURVES, SEED + 1, gaussian=True)
    for mode, outcome in (
        outcomes | {f"Gaussian noise levels, {mode}": each for mode, each in unsteady.items()}
    ).items():
        for kinds in (("likely",), ("likely", "marginal"), ("variable",)):
            precision, recall = outcome.scores(*kinds)
            print(f"{mode} settings, {' and '.join(kinds)}: precision {precision:.3f}, recall {recall:.3f}")
        print(f"{mode} settings, candidates by kind and truth: {dict(outcome.counts)}")
        print(f"{mode} settings, false candidates with a flag: {dict(outcome.flagged)}")
    table = np.array(outcomes["paper"].predictions)
    for name, ratio in (("V", table[:, 0] / table[:, 2]), ("η", table[:, 1] / table[:, 3])):
        print(f"{name}, measured over predicted: median {np.median(ratio):.3f}, scatter {ratio.std():.3f}")
    print(f"Quoted errors over the simulated noise: {np.mean(outcomes['paper'].error_excess):.3f}")
    _plot(outcomes["paper"], out / "paper.png")


def _plot(outcome: Outcome, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 6.5), layout="constrained")
    axes = figure.subplots(2, 2)
    predictions, metrics = np.array(outcome.predictions), np.array(outcome.metrics)
    flares = metrics[:, 2] == 1
    for column, (name, thresholds) in enumerate([("V", np.geomspace(0.01, 2, 80)), ("η", np.geomspace(0.1, 1e3, 80))]):
        above, below = axes[:, column]
        above.loglog(predictions[:, column + 2], predictions[:, column], ".", markersize=4)
        above.axline((1, 1), (2, 2), color="grey", linewidth=0.7)
        above.set(xlabel=f"predicted {name}", ylabel=f"measured {name}")
        passed = metrics[:, column] >= thresholds[:, None]
        true = passed[:, flares].sum(axis=1)
        below.semilogx(thresholds, true / np.where(passed.any(axis=1), passed.sum(axis=1), np.nan), label="precision")
        below.semilogx(thresholds, true / outcome.persistent, "--", label="recall")
        below.set(xlabel=f"threshold on {name} alone")
        below.legend()
    figure.savefig(path, dpi=90)
