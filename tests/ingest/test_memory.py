"""An HDU, an HDUList, or an array with its header gives what its file gives."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import trap_core
from tests.support.images import axis, fits_header, noise
from tests.support.pipeline import series
from trap_core import Archive
from trap_core.contracts import Limits
from trap_core.ingest.memory import as_inputs
from trap_core.testing import write_fits

FORMS = {
    "HDUList": lambda hdus: hdus,
    "HDU": lambda hdus: hdus[0],
    "extension": lambda hdus: fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(hdus[0].data, hdus[0].header)]),
    "array": lambda hdus: (hdus[0].data, hdus[0].header),
    "squeezed": lambda hdus: (hdus[0].data.squeeze().astype(float), dict(hdus[0].header)),
}


@pytest.fixture
def paths():
    images = series([[50, 0], [50, 0], [50, 30]], [40, 80], [60, 70])
    return [write_fits(each, Path(f"{n}.fits"), {"BUNIT": "mJy/beam"}) for n, each in enumerate(images)]


def results(db):
    archive = Archive(db)
    return archive.lightcurves()["time", "ra", "dec", "peak_flux", "kind"].as_array().tolist(), len(
        archive.candidates()
    )


@pytest.mark.parametrize("form", FORMS)
def test_the_results_are_those_of_the_files(form, paths):
    trap_core.run(paths, db="files.db")
    opened = [fits.HDUList.fromstring(path.read_bytes()) for path in paths]
    before = opened[0][0].data.copy()
    assert trap_core.run([FORMS[form](each) for each in opened], db="memory.db").processed == 3
    assert results("memory.db") == results("files.db")
    assert len(results("memory.db")[0]) == 6
    assert trap_core.run(FORMS[form](opened[0]), db="memory.db").skipped == 1
    np.testing.assert_array_equal(opened[0][0].data, before)


def test_each_plane_of_a_cube_has_its_own_pixels():
    cube = noise(2, 3)
    images = as_inputs((cube, fits_header(axis(4, "STOKES", 1))), Limits())
    assert [(each.plane.stokes, each.plane.freq) for each in images] == [
        (stokes, freq) for stokes in "IQ" for freq in (1.4e9, 1.5e9, 1.6e9)
    ]
    np.testing.assert_array_equal([each.pixels for each in images], cube.reshape(6, 30, 40))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (noise(), "needs its FITS header"),
        ((noise()[5:], fits.PrimaryHDU(noise(), fits_header()).header), "its header describes"),
        ((noise().astype(complex), fits_header()), "not real numbers"),
        (fits.PrimaryHDU(), "holds no image"),
        (fits.PrimaryHDU(noise()), "sky axes"),
    ],
)
def test_what_is_no_image_is_refused_with_the_cause(value, message):
    with pytest.raises(trap_core.ConfigError, match=message):
        trap_core.run(value)


@pytest.mark.parametrize("db", [":memory:", "sqlite://", "sqlite:///:memory:"])
def test_an_archive_in_memory_is_refused_with_the_remedy(db, paths):
    with pytest.raises(trap_core.ConfigError, match="must be a file"):
        trap_core.run(paths, db=db)
    assert not list(Path().glob("*memory*"))
