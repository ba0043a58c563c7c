"""The period of a light curve that repeats."""

import numpy as np

from trap_core.sky import Floats
from trap_searches.sweep.filters import FEWEST_CYCLES, Bools, best_pulses, fold_frequencies

#: A longer period is preferred if it keeps this share of the best fold's σ. Twice the true one keeps 0.7.
_AS_GOOD = 0.85


def repeats(during: Bools) -> bool:
    """Whether the change comes in several separate runs of images."""
    return bool(np.count_nonzero(np.diff(during.astype(int), prepend=0) == 1) >= FEWEST_CYCLES)


def best_period(times: Floats, values: Floats, weights: Floats) -> dict[str, float]:
    """The ``period`` in the unit of the times, and the ``period_false_alarm`` probability; nothing for a short curve.

    Short pulses put as much power into each harmonic as into their own frequency, so the periodogram's highest peak
    may be any of them. Folding tells which is the fundamental. The probability is that of the highest peak of
    astropy's Lomb-Scargle periodogram, which overstates it for short pulses.
    """
    from astropy.timeseries import LombScargle

    times = times - times[0]
    if len(frequencies := fold_frequencies(times)) < 2:
        return {}
    periodogram = LombScargle(times, values, weights**-0.5)
    limits = {"minimum_frequency": frequencies[0], "maximum_frequency": frequencies[-1]}
    power = periodogram.power(frequencies, method="cython" if len(times) < 500 else "auto")
    highest = min(float(np.nanmax(power)), 1 - 1e-12)
    probability = float(periodogram.false_alarm_probability(highest, **limits))
    return {"period": 1 / _fundamental(times, frequencies, values, weights), "period_false_alarm": probability}


def _fundamental(times: Floats, frequencies: Floats, values: Floats, weights: Floats) -> float:
    """At an even cadence a harmonic may pick out just the same images, so the lowest good frequency is taken."""
    best = 0.0
    while len(frequencies):
        (sigma,), (frequency,), _ = best_pulses(times, frequencies, values[None], weights[None])
        if sigma < _AS_GOOD * best:
            break
        best, chosen, frequencies = max(best, sigma), frequency, frequencies[frequencies < frequency / 1.2]
    # Neighbouring frequencies fold alike. The middle of the run of those that fold best is nearest to the truth.
    close = chosen + np.linspace(-0.5, 0.5, 101) / times[-1]
    sigmas = np.array([best_pulses(times, each[None], values[None], weights[None])[0][0] for each in close])
    return float(np.median(close[sigmas >= 0.99 * sigmas.max()]))
