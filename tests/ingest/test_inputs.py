from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.support.images import reader, write
from trap_core.ingest.inputs import expand
from trap_core.ingest.listing import Listing
from trap_core.testing import Simulator, write_fits

WSCLEAN = [f"f-MFS-{kind}.fits" for kind in ("psf", "dirty", "residual", "model", "residual-pb", "model-pb", "beam-0")]
RESTORED = ["f-0000-image.fits", "f-MFS-image-pb.fits", "f-MFS-image.fits"]


def touch(folder, names):
    for name in names:
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()


def table(path, kind="Image"):
    touch(path, ["table.dat", "logtable/table.dat"])
    Path(path, "table.info").write_text(f"Type = {kind}\nSubType = \n")


def names(*patterns, recursive=False):
    inputs = expand(patterns, reader(), recursive)
    return [str(path.relative_to(Path.cwd())) for path in inputs.paths], len(inputs.left_out), inputs.unmatched


@pytest.mark.parametrize("pattern", ["d", "d/", "d/*", "d/*.fits", "*/f-*", "**/*.fits"])
def test_wsclean_by_products_are_left_out_and_counted(pattern):
    touch("d", WSCLEAN + RESTORED)
    assert names(pattern) == ([f"d/{name}" for name in RESTORED], len(WSCLEAN), [])


@pytest.mark.parametrize("pattern", [".", "*", "**"])
def test_casa_by_products_and_other_tables_are_left_out(pattern):
    for ending in ("image", "image.pbcor", "image.tt0", "image.tt1", "psf", "pb", "residual.tt0", "model", "mask"):
        table(f"a.{ending}")
    table("a.ms", "Measurement Set")
    assert names(pattern) == (["a.image", "a.image.pbcor", "a.image.tt0"], 6, [])


def test_a_by_product_is_used_when_named():
    touch(".", WSCLEAN + RESTORED)
    table("a.residual")
    assert names("f-MFS-dirty.fits", "a.residual/") == (["a.residual", "f-MFS-dirty.fits"], 0, [])
    assert names("f-MFS-dirty.fits", "f-MFS-image.fits")[0] == ["f-MFS-dirty.fits", "f-MFS-image.fits"]
    assert names(".", "f-MFS-dirty.fits")[:2] == (sorted([*RESTORED, "f-MFS-dirty.fits"]), len(WSCLEAN))


def test_a_glob_that_the_shell_expanded_gives_the_same():
    touch(".", WSCLEAN + RESTORED)
    assert names(*WSCLEAN, *RESTORED) == names("*.fits")


def test_clutter_is_passed_over_but_a_damaged_image_stays():
    touch(".", ["README", "a.txt", "a.png", "trap.db", "trap.db-wal", ".a.fits", "._b.fits", "sub/deeper.fits"])
    touch(".", ["empty.fits", "EMPTY.FITS.GZ", "broken.image/junk"])
    write("by_content.map")
    write("arriving.fits.part")
    Path("dangling.fits").symlink_to("nowhere")
    assert names(".") == (["EMPTY.FITS.GZ", "broken.image", "by_content.map", "dangling.fits", "empty.fits"], 0, [])


@pytest.mark.parametrize("folder", ["run [2]", "a*b", "données d'été"])
def test_special_characters_in_folders(folder):
    touch(folder, ["a[1].fits"])
    touch("run 2", ["other.fits"])
    touch("axb", ["other.fits"])
    for pattern in (folder, f"{folder}/*.fits", f"{folder}/a[1].fits", f"{Path.cwd()}/{folder}/a*"):
        assert names(pattern) == ([f"{folder}/a[1].fits"], 0, [])


def test_order_and_repeats_do_not_matter():
    touch("d", ["b.fits", "a.fits"])
    assert names("d/b.fits", "d", "d/../d/a.fits")[0] == ["d/a.fits", "d/b.fits"]


def test_patterns_that_give_nothing_are_listed():
    touch("psfs", ["a-psf.fits"])
    patterns = ["absent.fits", "no/such/*.fits", "psfs", "", "x" * 300]
    assert names(*patterns) == ([], 1, patterns)


VLASS = "VLASS2.1.ql.T10t19.J123800-003000.10.2048.v1.I.iter1.image.pbcor"
ASKAP = "i.VAST_0012-06.SB9602.cont.taylor.0"
SELAVY = ("noiseMap.", "meanMap.", "componentMap_", "componentResidual_")


@pytest.mark.parametrize(
    ("sky", "others"),
    [
        (f"{VLASS}.tt0.subim.fits", [f"{VLASS}.{part}.subim.fits" for part in ("tt0.rms", "tt1", "tt1.rms")]),
        (
            f"image.{ASKAP}.restored.conv.fits",
            [f"{part}image.{ASKAP}.restored.conv.fits" for part in SELAVY]
            + [f"{part}.{ASKAP}.fits" for part in ("residual", "weights", "psf", "psf.image")]
            + [f"image.{ASKAP[:-1]}1.restored.conv.fits"],
        ),
        (
            "f.int.restored.fits",
            [f"f.{part}.fits" for part in ("dirty", "dirty.corr", "app.residual", "int.model", "Norm")],
        ),
        ("1061.fits", ["1061_rms.fits", "1061_bkg.fits", "1061_psf.fits"]),
        ("f.fits", ["f.pybdsf.rmsd_I.fits", "f.pybdsm.mean_I.fits", "f.pybdsf_gaus_resid.fits", "f.pybdsf_mean.fits"]),
        ("f-image.fits", ["f-uvpsf-real.fits", "f-uvpsf.fits"]),
    ],
)
def test_by_products_of_other_programs(sky, others):
    touch(".", [sky, *others])
    assert names(".") == names(sky, *others) == ([sky], len(others), [])


def test_names_that_only_resemble_those_of_by_products():
    kept = ["a.app.restored.fits", "mask.fits", "platforms.fits", "psf_test.fits", "residual.night.fits", "rms_1.fits"]
    touch(".", kept)
    assert names(".") == (kept, 0, [])


def test_the_sky_is_used_although_it_is_named_like_a_noise_map():
    field, rng = Simulator(size=128), np.random.default_rng(0)
    write_fits(field.observe(150, 30, 0.03, rng), Path("low_rms.fits"))
    write_fits(
        field.image(1 + field.sources(150, 30, 1, replace(field.beam, major=400, minor=400))), Path("a_rms.fits")
    )
    assert names(".") == (["low_rms.fits"], 1, [])


def test_folders_within_folders_are_searched_on_request():
    wanted = ["d/1/a.fits", "d/2/deep/b.fits", "d/2/t.image"]
    touch(".", [*wanted[:2], "d/1/a-psf.fits", "d/.hidden/c.fits", "d/2/t.image/inner.fits"])
    table("d/2/t.image")
    assert names("d") == ([], 0, ["d"])
    listing = Listing(["d"], reader(), recursive=True)
    assert [path for path in listing.new_paths() if listing.is_image(path)] == [str(Path(n).absolute()) for n in wanted]
    Path("d/1/loop").symlink_to("..")
    assert names("d", recursive=True) == names("d/*", recursive=True) == (wanted, 1, [])
