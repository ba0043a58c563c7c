from dataclasses import replace

import numpy as np
import pytest
from alembic import command
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st

from tests.support import survey
from tests.support.pipeline import SMALL, run, series
from tests.support.servers import DATABASES, new_database
from trap_core import ConfigError
from trap_core.archive import migrations
from trap_core.archive.vetting.derived import spectral_index
from trap_core.sky.naming import designation, galactic

positions = given(st.floats(0, 360, exclude_max=True), st.floats(-90, 90))


@positions
def test_a_designation_is_truncated_and_reads_back_in_astropy(ra, dec):
    named = SkyCoord(designation(ra, dec), unit=("hourangle", "deg"))
    assert ((ra - named.ra.deg) * 240 + 1e-6) % 86400 < 0.1 + 2e-6
    assert -1e-5 < (abs(dec) - abs(named.dec.deg)) * 3600 < 1
    assert named.dec.deg * dec >= 0


def test_known_designations():
    assert designation(15 * (12 + 30 / 60 + 49.4 / 3600), 12 + 23 / 60 + 28 / 3600) == "J123049.4+122328"
    assert designation(359.99999, -0.01) == "J235959.9-000036"


@positions
def test_galactic_coordinates_are_astropys(ra, dec):
    ours = SkyCoord(*galactic(ra, dec), unit="deg", frame="galactic")
    assert ours.separation(SkyCoord(ra, dec, unit="deg").galactic).arcsec < 0.03


def test_the_error_of_a_spectral_index_is_its_scatter():
    rng, freq, error = np.random.default_rng(1), np.array([1e9, 1.5e9, 3e9]), np.array([0.03, 0.02, 0.03])
    fits = [spectral_index(np.c_[freq, rng.normal((freq / 1e9) ** -0.7, error), error].tolist()) for _ in range(1000)]
    pulls = [(index + 0.7) / quoted for index, quoted in fits]
    assert (np.mean(pulls), np.std(pulls)) == pytest.approx((0, 1), abs=0.1)


def test_sources_get_their_index_and_keep_their_name():
    def observe(freq, epochs):
        fluxes = [[300 * (freq / 1e9) ** -0.8, 100 * (freq / 1e9) ** 0.5, 80 * (freq == 1e9)]] * epochs
        return series(fluxes, [30, 90, 60], [30, 40, 100], replace(SMALL, freq=freq), seed=int(freq))

    with run(observe(1e9, 1)) as archive:
        names = archive.sources()["designation"].tolist()
        assert archive.sources()["spectral_index"].mask.all()
    with run([*observe(1e9, 2)[1:], *observe(2.5e9, 2)[1:]]) as archive:
        columns = ["spectral_index", "designation", "gal_b"]
        found = archive.query("sources", columns=columns, where=[("band_id", "=", 1)])
        assert (found.colnames, found["designation"].tolist()) == (columns, names)
        assert sorted(found["spectral_index"].compressed()) == pytest.approx([-0.8, 0.5], abs=0.05)
        assert archive.sources(as_of=1)["spectral_index"].mask.all()
        assert archive.search(names[1])["source_id"].tolist() == [2]
        with pytest.raises(ConfigError, match="cannot sort or filter"):
            archive.query("sources", order="gal_b")


@pytest.mark.parametrize("kind", DATABASES)
def test_an_upgrade_names_the_sources_that_are_there(kind):
    with survey.opened(url := new_database(kind)) as database:
        with database.writing.begin() as connection:
            command.upgrade(migrations.alembic_config(connection), "0001")
            connection.exec_driver_sql(
                "INSERT INTO sources (dataset_id, source_id, ra, decl) VALUES (1, 1, 15, -0.5), (2, 1, 187.5, 30.25)"
            )
        migrations.upgrade(database)
    named = survey.sql(url, "SELECT designation FROM sources ORDER BY dataset_id")
    assert named == [("J010000.0-003000",), ("J123000.0+301500",)]
