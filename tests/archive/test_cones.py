"""Cone searches against brute force in extended precision, where geometry is hardest."""

from functools import cache

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.support import survey
from tests.support.servers import DATABASES, new_database
from trap_core import Archive, ConfigError, sky
from trap_core.archive import schema
from trap_core.archive.cone import zone
from trap_core.archive.writer import Writer

CENTRES = [(0, 0), (0, 90), (123, -90), (359.9999999, 60), (180, 89.95), (0.1, -89.9), (45, 0.1), (200.05, -35)]
MAS = 1 / 3.6e6


def separation(ra, dec, other_ra, other_dec):
    """Vincenty's formula."""
    ra, dec, other_ra, other_dec = (np.radians(np.longdouble(each)) for each in (ra, dec, other_ra, other_dec))
    east = np.cos(other_dec) * np.sin(other_ra - ra)
    north = np.cos(dec) * np.sin(other_dec) - np.sin(dec) * np.cos(other_dec) * np.cos(other_ra - ra)
    along = np.sin(dec) * np.sin(other_dec) + np.cos(dec) * np.cos(other_dec) * np.cos(other_ra - ra)
    return np.degrees(np.arctan2(np.hypot(east, north), along))


@cache
def positions():
    """By step: at every scale about each centre, and everywhere. A third then drift out of their zones."""
    rng = np.random.default_rng(0)
    centres = np.repeat(CENTRES, 120, axis=0).T
    ra, dec = sky.shifted(*centres, *(rng.normal(size=centres.shape) * 10 ** rng.uniform(-4, 5, centres.shape[1])))
    parts = zip((ra, dec), np.transpose(CENTRES), sky.from_vectors(rng.normal(size=(300, 3))), strict=True)
    first = tuple(np.concatenate(part) for part in parts)
    drifting = np.arange(len(first[0])) % 3 == 0
    return {1: first, 2: tuple(np.where(drifting, sky.shifted(*first, *rng.normal(0, 100, (2, len(drifting)))), first))}


@cache
def catalogue(kind):
    url, (ra, dec), count = new_database(kind), positions()[1], len(positions()[1][0])
    ids = np.arange(1, count + 1)
    with survey.opened(url) as database:
        writer = Writer(database, "default")
        writer.batch.insert(schema.sources, count, source_id=ids, step=1, ra_zone=zone(ra), decl_zone=zone(dec))
        for step, now in positions().items():
            vector = dict(zip("xyz", sky.to_vectors(*now).T, strict=True))
            writer.batch.update(schema.sources, count, source_id=ids, ra=now[0], decl=now[1], **vector)
            drift = sky.separation(ra, dec, *now).max()
            point = {"measurement_id": ids + step * count, "step": step}
            source = {"source_id": ids, "source_ra": now[0], "source_decl": now[1], "band_id": 1, "stokes": "I"}
            writer.batch.insert(schema.associations, count, **point, **source)
            writer.batch.insert(schema.measurements, count, **point, image_id=step, ra=now[0], decl=now[1])
            writer.batch.insert(schema.images, image_id=step, step=step, ra=0, decl=0, radius=180, beam_major=1)
            writer.batch.insert(schema.steps, step=step, n_measurements=(step + 1) * count, max_drift=drift)
        writer.commit()
        writer.close()
    return url


@pytest.fixture(scope="module", params=DATABASES)
def archive(request):
    with Archive(catalogue(request.param)) as archive:
        yield archive


@st.composite
def cones(draw):
    centre = draw(st.sampled_from(CENTRES) | st.tuples(st.floats(-400, 800), st.floats(-90, 90)))
    radius = 10 ** (draw(st.integers(-750, 230)) / 100)
    offset = [draw(st.integers(-12, 12)) * 360 * min(radius, 10) for _ in "en"]
    ra, dec = map(float, sky.shifted(*centre, *offset)) if any(offset) else centre
    return ra, dec, radius


@given(cone=cones(), step=st.sampled_from([1, 2]))
@example(cone=(0, 0, MAS), step=2)
@example(cone=(77, 90, MAS), step=1)
@example(cone=(360, 60, 29.999999), step=2)
@example(cone=(-0.05, -89.9, 0.1), step=2)
@example(cone=(10, 10, 1e9), step=2)
@example(cone=(1e15, 0, 30), step=1)
def test_a_cone_holds_what_brute_force_finds(archive, cone, step):
    apart = separation(cone[0] % 360, cone[1], *positions()[step]) - cone[2]
    # A double holds a position to about a nanoarcsecond.
    surely, maybe = (set(np.flatnonzero(apart <= slack) + 1) for slack in (-1e-12, 1e-12))
    assert surely <= set(archive.sources(cone=cone, as_of=step)["source_id"]) <= maybe
    found = archive.measurements(cone=cone, as_of=step)
    assert surely <= set(found["measurement_id"][found["image_id"] == step] - step * len(apart)) <= maybe


def test_a_radius_of_zero_finds_the_source_at_the_centre(archive):
    for row in range(0, len(positions()[2][0]), 53):
        for step, (ra, dec) in positions().items():
            assert row + 1 in archive.sources(cone=(ra[row], dec[row], 0), as_of=step)["source_id"]


@pytest.mark.parametrize("kind", DATABASES)
def test_the_cones_of_a_real_run_equal_a_filter_of_its_whole_tables(kind):
    with Archive(survey.archive(kind)) as archive:
        for cone in [(0, -35, 0.17), (359.85, -34.87, 0.02), (0.4, -35.1, 0.25)]:
            for table in (archive.sources, archive.measurements, archive.candidates):
                whole = table()
                inside = whole[separation(*cone[:2], whole["ra"].data, whole["dec"].data) <= cone[2]]
                assert list(table(cone=cone)["ra"]) == list(inside["ra"])
            ids = set(archive.sources(cone=cone)["source_id"])
            assert set(archive.lightcurves(cone=cone)["source_id"]) == ids != set()
            assert set(archive.measurements(cone=cone)["image_id"]) <= set(archive.images(cone=cone)["image_id"])
        assert len(archive.images(cone=(3, -35, 1))) == 0


@pytest.mark.parametrize("cone", [(0, 91, 1), (0, 0, -1), (np.nan, 0, 1), (0, np.nan, 1), (0, 0, np.inf), (1, 2)])
def test_a_cone_that_is_none_is_refused(cone):
    with Archive(survey.archive("sqlite")) as archive, pytest.raises(ConfigError, match="A cone is RA"):
        archive.sources(cone=cone)
