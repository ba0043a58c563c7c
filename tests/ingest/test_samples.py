"""Real images, against the values that their providers state."""

from dataclasses import astuple
from datetime import UTC, datetime

import numpy as np
import pytest
from astropy.io import fits

from tests.support.images import reader


@pytest.mark.parametrize(
    ("name", "start", "freq", "width", "beam"),
    [
        ("ami/SWIFT_554620-130504.fits", "2013-05-04 18:59:20", 16.880e9, 2.248e9, (61.5, 23.7, 13.5)),
        ("ami/GRB120422A-120429.fits", "2012-04-29 17:19:23", 16.505e9, 1.37e9, (54.2, 24.7, 5.0)),
        ("lofar/GRB201006A-t0002-image-pb.fits", "2020-10-06 01:26:37", 143.651e6, 46.875e6, (32.5, 18.0, 38.7)),
        ("vla/nvss.fits", "1993-11-15", 1.4e9, 0.1e9, (45, 45, 0)),
        ("vla/nvas.imfits", "1990-01-27", 22.460e9, 0.1e9, (8.55, 2.79, 60.2)),
        ("askap/emu-beam00-cube.fits", "2024-07-16 07:58:22", 803.49e6, 8e6, (14.58, 12.22, 75.1)),
        *(
            (f"vast-simulated/epoch0{n}.fits", f"2020-08-0{n + 2} 04:33:55", 888e6, 288e6, (15, 10, 0))
            for n in (1, 2, 3, 4)
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::astropy.io.fits.verify.VerifyWarning")
def test_fits_samples(samples, name, start, freq, width, beam):
    images = reader()
    planes = images.planes(samples / name)
    first = planes[0]
    assert abs(first.time - datetime.fromisoformat(start).replace(tzinfo=UTC)).total_seconds() <= 0.5
    assert first.freq == pytest.approx(freq, rel=5e-5)
    assert first.bandwidth == pytest.approx(width, rel=5e-3)
    assert astuple(first.beam) == pytest.approx(beam, abs=0.051)
    assert (first.stokes, first.warnings) == ("I", ())

    expected = fits.getdata(samples / name).astype(np.float32).reshape(-1, *first.grid.shape)
    loaded = np.array([images.load(plane).pixels for plane in planes])
    np.testing.assert_array_equal(loaded, np.where(np.isnan(loaded), np.nan, expected))
    if name == "vla/nvas.imfits":
        # Its top ten rows are padded with the image's lowest value.
        assert np.isnan(loaded[:, -10:]).all()
        loaded, expected = loaded[:, :-10], expected[:, :-10]
    assert not np.isnan(loaded[abs(expected) > 1e-10]).any()
