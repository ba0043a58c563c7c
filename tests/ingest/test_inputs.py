from pathlib import Path

import pytest

from tests.support.images import reader, write
from trap_core.ingest.inputs import expand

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


def names(*patterns):
    inputs = expand(patterns, reader())
    return [str(path.relative_to(Path.cwd())) for path in inputs.paths], inputs.left_out, inputs.unmatched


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
