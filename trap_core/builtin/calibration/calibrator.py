"""Position and flux corrections from the sources that an image shares with the known sky."""

import math

import numpy as np

from trap_core import sky
from trap_core.builtin.calibration.surfaces import Surface, fit_surface, median
from trap_core.config import Config
from trap_core.contracts import Calibration, Calibrator, Corrections, Flag, KnownSky, Measurements, Plane, Telescope
from trap_core.sky import Floats, Indices

_MOST_CALIBRATORS = 400
_UNRELIABLE = int(Flag.EDGE | Flag.FIT_FAILED | Flag.BEYOND_PRIMARY_BEAM)
#: Sources that disagree by more than this, in flux or in beams, have no scale or offset in common.
_NO_CONSENSUS = 0.3
#: A compact source's total over its peak is at most this many times that of the field's most compact quarter.
_COMPACT = 1.25
#: Smaller changes of a source's area are within the errors of the fits.
_LEAST_SMEARING = 1.1
_SCATTERS_POOLED = 20


class FieldCalibrator(Calibrator):
    name = "field"

    def __init__(self, config: Config) -> None:
        self._settings, self._fraction = config.calibration, config.transients.flux_error_fraction

    def calibrate(self, plane: Plane, found: Measurements, known: KnownSky, telescope: Telescope | None) -> Calibration:
        assert plane.beam
        settings, beam = self._settings, plane.beam.major
        bright = self._brightest(found) if settings.enabled else np.empty(0, np.intp)
        new, old = _pairs(found, bright, known.ra, known.dec, settings.max_shift_beams * beam)
        # What comes and goes, like the residual of a subtracted source, has no steady place either.
        is_steady = known.n_detections[old] >= known.n_points[old] / 2
        new, old = new[is_steady], old[is_steady]
        fit = _Fits(plane, found, settings.min_sources)

        tied, entries = _pairs(found, bright, *known.reference, settings.max_shift_beams * beam)
        if len(tied) >= settings.min_sources:
            offsets = fit.offsets(tied, known.reference[0][entries], known.reference[1][entries], np.zeros(len(tied)))
        else:
            tied = new
            offsets = fit.offsets(new, known.ra[old], known.dec[old], known.ra_err[old] ** 2 + known.dec_err[old] ** 2)
        if offsets and offsets.scatter > _NO_CONSENSUS * beam:
            offsets = None

        new, old = _compact_and_steady(found, new, known, old)
        variance = (found.int_flux_err[new] / found.int_flux[new]) ** 2 + 1 / (
            known.weight[old] * known.int_flux[old] ** 2
        )
        gains = fit.surface(new, np.log(found.int_flux[new] / known.int_flux[old])[None], variance)
        scatter = gains.scatter if gains else math.nan
        if scatter > _NO_CONSENSUS:
            gains = None
        floor = self._flux_error(gains, variance, known, telescope)

        nodes = Corrections.constant(flux_scale_err=floor)
        if offsets:
            east, north = offsets.nodes
            nodes = nodes._replace(east=east, north=north, position_err=np.hypot(offsets.error, offsets.scatter))
        if gains:
            error = np.hypot(floor, gains.error * (self._fraction is None))
            nodes = nodes._replace(flux_scale=np.exp(gains.nodes[0]), flux_scale_err=error)
        nodes = Corrections(*np.broadcast_arrays(*nodes))
        own = Calibration(nodes=nodes).at(plane.grid, found.ra, found.dec)
        if offsets:
            own.east[tied], own.north[tied] = offsets.own
        if gains:
            own.flux_scale[new] = np.exp(gains.own[0])
        return Calibration(
            nodes=nodes,
            own=own,
            smearing=_smearing(found, new, known, old),
            flux_scale=math.exp(gains.typical[0]) if gains else math.nan,
            flux_scatter=scatter if len(new) >= settings.min_sources else math.nan,
            ra_offset=offsets.typical[0] if offsets else math.nan,
            decl_offset=offsets.typical[1] if offsets else math.nan,
        )

    def _brightest(self, found: Measurements) -> Indices:
        """Fainter sources make up the number in a field with few bright ones."""
        usable = np.flatnonzero(found.flags & _UNRELIABLE == 0)
        ranked = usable[np.argsort(-found.significance[usable], kind="stable")]
        count = np.count_nonzero(found.significance[ranked] >= self._settings.min_significance)
        return ranked[: min(max(int(count), 2 * self._settings.min_sources), _MOST_CALIBRATORS)]

    def _flux_error(
        self, gains: Surface | None, variance: Floats, known: KnownSky, telescope: Telescope | None
    ) -> float:
        """The scatter that the correction leaves. It is never zero, since no sample can show that."""
        if self._fraction is not None:
            return self._fraction
        earlier = [each for each in known.earlier_scatters[-_SCATTERS_POOLED:] if each <= _NO_CONSENSUS]
        error = float(median(np.array(earlier))) if earlier else 0.0
        if gains and len(variance) >= self._settings.min_sources:
            count = len(variance)
            hidden = math.sqrt(median(variance) / math.sqrt(count))
            return max(error, gains.scatter * (1 + 1 / math.sqrt(count)), hidden)
        assumed = (telescope and telescope.flux_error_fraction) or self._settings.assumed_error
        if not gains:
            return max(error, assumed)
        # Of so few calibrators, any one may itself have changed.
        return max(error, assumed, gains.scatter, abs(gains.typical[0]) / len(variance))


class _Fits:
    """Surfaces over one image, through some of its measurements."""

    def __init__(self, plane: Plane, found: Measurements, min_sources: int) -> None:
        self._found, self._min_sources = found, min_sources
        x, y = plane.grid.to_pixel(found.ra, found.dec)
        self._x, self._y = 2 * x / max(plane.grid.shape[1] - 1, 1) - 1, 2 * y / max(plane.grid.shape[0] - 1, 1) - 1

    def surface(self, index: Indices, values: Floats, variance: Floats) -> Surface | None:
        """``None`` for a single source, whose change cannot be told from the image's."""
        if len(index) < 2:
            return None
        return fit_surface(self._x[index], self._y[index], values, variance, len(index) >= self._min_sources)

    def offsets(self, index: Indices, ra: Floats, dec: Floats, variance: Floats) -> Surface | None:
        """From positions with this ``variance``, summed over both axes."""
        found = self._found
        offsets = np.array(sky.offsets(ra, dec, found.ra[index], found.dec[index]))
        return self.surface(index, offsets, (variance + found.ra_err[index] ** 2 + found.dec_err[index] ** 2) / 2)


def _pairs(found: Measurements, bright: Indices, ra: Floats, dec: Floats, arcsec: float) -> tuple[Indices, Indices]:
    """The bright measurements and the positions that are each other's nearest."""
    if not len(bright) or not len(ra):
        return bright[:0], bright[:0]
    own, theirs = sky.to_vectors(found.ra, found.dec), sky.to_vectors(ra, dec)
    new, old = sky.pairs_within(own, theirs, arcsec / sky.ARCSEC_PER_DEGREE)
    distance = np.square(own[new] - theirs[old]).sum(axis=1)
    mutual = np.intersect1d(sky.best_per_group(new, distance), sky.best_per_group(old, distance), assume_unique=True)
    is_bright = np.zeros(len(found), bool)
    is_bright[bright] = True
    mutual = mutual[is_bright[new[mutual]]]
    return new[mutual], old[mutual]


def _compact_and_steady(found: Measurements, new: Indices, known: KnownSky, old: Indices) -> tuple[Indices, Indices]:
    """Of some pairs, those whose flux does not depend on the beam or on how an island was cut."""
    wanted = (known.peak_flux[old] > 0) & (known.int_flux[old] > 0) & (found.int_flux[new] > 0)
    wanted &= (known.n_detections[old] >= 0.8 * known.n_points[old]) & (found.flags[new] & Flag.BLENDED == 0)
    new, old = new[wanted], old[wanted]
    if not len(new):
        return new, old
    area = known.int_flux[old] / known.peak_flux[old]
    compact = area <= _COMPACT * _lower_quartile(area)
    return new[compact], old[compact]


def _smearing(found: Measurements, new: Indices, known: KnownSky, old: Indices) -> float:
    """By how much the compact sources have grown in area. Only the brighter half can show it."""
    if len(new) < 3:
        return 1.0
    brighter = np.argsort(-found.significance[new], kind="stable")[: max(len(new) // 2, 3)]
    new, old = new[brighter], old[brighter]
    growth = _lower_quartile(found.int_flux[new] / found.peak_flux[new]) / _lower_quartile(
        known.int_flux[old] / known.peak_flux[old]
    )
    return growth if max(growth, 1 / growth) > _LEAST_SMEARING else 1.0


def _lower_quartile(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 4])
