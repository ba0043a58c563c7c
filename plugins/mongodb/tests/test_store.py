import io
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymongo
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from trap_mongodb.store import MongoStore

from tests.support.cli import trap
from tests.support.pipeline import SMALL, on_disk, series
from tests.support.servers import PASSWORD, free_port, new_database
from tests.support.survey import sql
from trap_core import Archive, ConfigError, TrapError
from trap_core.testing import write_fits

SECRET = "s3cr3t"


def test_an_image_of_over_16_mb_comes_back_after_the_original_is_gone(tmp_path, monkeypatch):
    large, location = replace(SMALL, size=2100, ra=0.1, dec=-70), new_database("mongodb")
    (image,) = series([[50]], 2000, 1900, large)
    (path,) = on_disk([image], tmp_path / "images")
    printed = trap("run", path, "--set", f"pixels.url={location}", "--verbose").output
    path.unlink()
    assert SECRET not in printed
    assert SECRET.encode() not in Path("trap.db").read_bytes()

    with Archive() as archive, pytest.raises(TrapError, match="needs a password"):
        archive.pixels(1)
    monkeypatch.setenv("TRAP_MONGODB_PASSWORD", PASSWORD)
    with Archive() as archive:
        whole, part = archive.pixels(1), archive.cutout(1, *large.grid.to_sky(2000, 1900), 11)
    assert whole.pixels.nbytes > 16 * 2**20
    assert np.array_equal(whole.pixels, image.pixels)
    assert np.array_equal(part.pixels, image.pixels[1895:1906, 1995:2006])
    corners = [0, 2099], [2099, 0]
    assert np.allclose(whole.plane.grid.to_sky(*corners), large.grid.to_sky(*corners), rtol=0, atol=1e-10)

    ((url,),) = sql("trap.db", "SELECT pixel_url FROM images")
    with MongoStore(location).open(url) as file:
        header = fits.Header.fromstring(file.read(28800).partition(b"END     ")[0])
    assert np.allclose(
        WCS(header, naxis=2, fix=False).all_pix2world(*corners, 0), large.grid.to_sky(*corners), 0, 1e-10
    )


def test_storing_again_repairs_an_interrupted_upload_and_keeps_a_whole_one():
    location, content = new_database("mongodb"), bytes(range(256)) * 3000
    store = MongoStore(location)
    with pymongo.MongoClient(location) as client:
        bucket = client.get_database().pixels
        bucket.chunks.insert_one({"files_id": "a.fits", "n": 0, "data": b"half"})
        url = store.put(location, "a.fits", content)
        assert store.put(location, "a.fits", content) == url
        with store.open(url) as file:
            assert file.read() == content
        bucket.chunks.delete_one({"n": 1})
    for damaged in (url, url.replace("#a", "#b")):
        with pytest.raises(TrapError, match="missing or damaged"), store.open(damaged) as file:
            file.read()


def test_trouble_is_one_sentence_with_no_password(tmp_path):
    (path,) = on_disk(series([[50]], 40, 70), tmp_path / "images")
    location = new_database("mongodb")
    cases = {
        location.replace(SECRET, f"{SECRET}-wrong"): (1, "refused the login"),
        "mongodb://" + location.partition("@")[2]: (1, "refused the login or the access"),
        f"mongodb://a:{SECRET}@127.0.0.1:{free_port()}/a?serverSelectionTimeoutMS=50": (1, "does not answer"),
        f"mongodb://a:b@{SECRET}@127.0.0.1:{free_port()}/a": (2, "write an @ in it as %40"),
        f"mongodb://a:{SECRET}@127.0.0.1:none/a": (2, "wrong host, port"),
    }
    for url, (status, message) in cases.items():
        printed = trap("run", path, "--set", f"pixels.url={url}", "--verbose", status=status).stderr
        assert message in printed.splitlines()[-1]
        assert SECRET not in printed


def test_a_url_that_is_not_one_is_refused():
    with pytest.raises(ConfigError, match="not of the form"):
        MongoStore().put("mongodb:///", "a.fits", b"")


def test_an_image_that_is_made_again_or_comes_after_a_restored_backup_gets_its_own_pixels(tmp_path):
    options = "--set", f"pixels.url={(location := new_database('mongodb'))}"
    first = on_disk(series([[50]], 40, 70), tmp_path / "images")[0]
    trap("run", first, *options)
    shutil.copy("trap.db", "backup.db")
    for seed, command in enumerate(["run", "restore", "rebuild"]):
        image = series([[50], [50]], 40, 70, seed=seed)[1]
        path = write_fits(image, tmp_path / "images" / "second.fits")
        if command == "restore":
            shutil.copy("backup.db", "trap.db")
        trap(*(["rebuild"] if command == "rebuild" else ["run", path]), *options)
        ((url,),) = sql("trap.db", "SELECT pixel_url FROM images WHERE image_id = 2")
        with MongoStore(location).open(url) as file:
            assert np.array_equal(fits.getdata(io.BytesIO(file.read())), image.pixels)
