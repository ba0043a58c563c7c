"""Damaged input ends in a result or a clear error. TRAP_FUZZ_ROUNDS makes the search longer."""

import gzip
import math
import os
import random
import re
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from tests.support.images import axis, fits_header, noise, reader, write
from trap_core.errors import ConfigError, UnreadableImage
from trap_core.ingest.positions.lists import read_positions

ROUNDS = int(os.environ.get("TRAP_FUZZ_ROUNDS", 150))
KEYS = [
    *(f"{key}{number}" for key in ("NAXIS", "CTYPE", "CRVAL", "CDELT", "CRPIX", "CUNIT", "CROTA") for number in "1234"),
    *(
        "BITPIX",
        "NAXIS",
        "BSCALE",
        "BZERO",
        "BLANK",
        "BUNIT",
        "BMAJ",
        "BMIN",
        "BPA",
        "PC1_2",
        "CD1_1",
        "PV2_1",
        "PV1_1",
    ),
    *("DATE-OBS", "TIME-OBS", "MJD-OBS", "DATE-END", "TIMESYS", "EQUINOX", "RADESYS", "LONPOLE", "RESTFRQ", "STOKES"),
    *("END", "HISTORY", "CONTINUE", "PCOUNT", "XTENSION", "ZIMAGE", "GROUPS"),
]
VALUES = [
    *("", "0", "1", "-1", "2", "90", "1950", "1.5", "1E-300", "1E300", "1E999", "9" * 30, "NaN", "T", "(1,2)"),
    *("''", "'", "'é&'", "'TIME'", "'VOPT'", "'WAVE'", "'STOKES'", "'RA---NCP'", "'DEC--NCP'", "'GLON-SIN'", "'FK4'"),
    *("'TAI'", "'9999-12-31T24:59:60'", "'2199-12-31T23:59:59-99:99'", "'00/00/00'", "'rad'"),
]


def with_cards_damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        key = rng.choice(KEYS)
        at = content.find(f"{key:8}".encode(), 0, 2880)
        at = 80 * rng.randrange(28, 36) if at < 0 else at
        content[at : at + 80] = f"{key:8}= {rng.choice(VALUES)}".ljust(80).encode("latin-1")
    return bytes(content)


def with_bytes_damaged(content, rng, alphabet=bytes(range(256))):
    content = bytearray(content)
    for _ in range(rng.randint(1, 5)):
        at = rng.randrange(len(content))
        content[at : at + rng.choice([0, 1, 1, 1, 1, 3])] = bytes(rng.choices(alphabet, k=rng.choice([0, 1, 1, 1, 1])))
    return bytes(content[: rng.choice([None, None, None, rng.randrange(len(content) + 1)])])


def outcome_of_image(images, content):
    Path("damaged.fits").write_bytes(content)
    try:
        for plane in images.planes(Path("damaged.fits")):
            assert all(0 < value < math.inf for value in (plane.freq, plane.bandwidth) if value is not None)
            assert np.isfinite([*plane.grid.centre, plane.grid.radius]).all()
            assert plane.beam is None or 0 < plane.beam.minor <= plane.beam.major < math.inf
            pixels = images.load(plane).pixels
            assert pixels.shape == plane.grid.shape
            assert not np.isinf(pixels).any()
    except UnreadableImage as error:
        return str(error)
    return "read"


@pytest.mark.parametrize("changes", [{}, {"CTYPE1": "RA---ARC", "CTYPE2": "DEC--ARC"}], ids=["numpy", "wcslib"])
@pytest.mark.filterwarnings("error")
def test_damaged_cards(changes):
    rng, images = random.Random(1), reader()
    spare = {f"SPARE{number}": 0 for number in range(12)}
    content = write(changes=changes | axis(4, "STOKES", 1) | spare, data=noise(1, 2)).read_bytes()
    outcomes = {outcome_of_image(images, with_cards_damaged(content, rng)) for _ in range(3 * ROUNDS)}
    assert "read" in outcomes
    # The reader's catch-all would hide a fault of ours behind the name of a Python exception.
    assert [text for text in outcomes if re.search(r"[a-z](Error|Warning)", text)] == []


@pytest.mark.parametrize("kind", ["beams", "gzip", "tiled"])
def test_damaged_bytes(kind):
    rng, images = random.Random(2), reader()
    beams = fits.BinTableHDU(Table({"BMAJ": [9.0, 8.0], "BMIN": [5.0, 4.0], "BPA": [0.0, 0.0]}), name="BEAMS")
    content = write(data=noise(2), extensions=[beams]).read_bytes()
    if kind == "tiled":
        fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(noise(), fits_header())]).writeto("a.fz")
        content = Path("a.fz").read_bytes()
    content = gzip.compress(content, mtime=0) if kind == "gzip" else content
    outcomes = {outcome_of_image(images, with_bytes_damaged(content, rng)) for _ in range(ROUNDS)}
    assert len(outcomes) > 2
    assert [text for text in outcomes if "failed on it" in text] == []


@pytest.mark.parametrize("kind", ["csv", "words", "json", "fits", "votable", "ascii.ecsv"])
def test_damaged_lists(kind):
    texts = {
        "csv": 'Targets\nname,RA (deg),dec\n"A, b",187.5,12.25\n# c\nB,15.375,-0.5\n',
        "words": "# name ra dec\nA 12 30 00 +12 15 00\nB 01:01:30 -00.30.00.0\n",
        "json": '[[187.5, 12.25, "A"],\n{"ra": 1, "dec": 2}]',
    }
    path, rng, errors = Path("list"), random.Random(3), []
    if kind in texts:
        path.write_text(texts[kind])
    else:
        Table({"name": ["A", "B"], "ra": [1.0, 2.0], "dec": [3.0, 4.0]}).write(path, format=kind)
    content = path.read_bytes()
    for _ in range(ROUNDS * 3 if kind in texts else ROUNDS // 3):
        path.write_bytes(with_bytes_damaged(content, rng, b"\0\t\n\r \"#',-.:;[]{}|019ehd\xe9\xff"))
        try:
            found = read_positions(path)
        except ConfigError as error:
            errors.append(str(error))
        else:
            assert ((found.ra >= 0) & (found.ra < 360) & (abs(found.dec) <= 90)).all()
    assert errors
    assert [text for text in errors if not re.match(r"list(, (line \d|row \d|its table)| is )", text)] == []
