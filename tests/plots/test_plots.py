import io
import re
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import trap_core
from tests.support.cli import trap
from tests.support.pipeline import run, series
from tests.support.showcase import EPOCHS, HTML_NAME, TRANSIENT_FLUX, source_at, write_showcase
from trap_core import Archive, plots
from trap_core.plots.labels import Labels
from trap_core.testing import Simulator


@pytest.fixture(scope="module")
def showcase(tmp_path_factory):
    showcase = write_showcase(tmp_path_factory.mktemp("showcase"))
    showcase.db = showcase.folder / "trap.db"
    showcase.run(showcase.db)
    return showcase


@pytest.fixture
def archive(showcase):
    with Archive(showcase.db) as archive:
        yield archive


def scattered(axes):
    return {each.get_label(): np.array(each.get_offsets()) for each in axes.collections}


def test_a_light_curve_shows_the_true_fluxes_with_kinds_and_bands_apart(archive, showcase):
    (axes,) = plots.light_curve(archive, source_at(archive, showcase.ra[0], showcase.dec[0]), limit_sigma=0).axes
    lines = [(each.get_label(), each.lines[0]) for each in axes.containers]
    low = sorted(
        (time, flux, kind)
        for kind, line in lines
        if line.get_color() == lines[0][1].get_color()
        for time, flux in line.get_xydata()
    )
    assert axes.get_ylabel() == "Flux density (mJy)"
    assert [flux for _, flux, _ in low] == pytest.approx(1e3 * np.array(TRANSIENT_FLUX), abs=4)
    assert [kind for *_, kind in low] == ["backfill"] * 3 + ["blind"] * 3 + ["forced"] * 2
    assert len({(line.get_color(), line.get_marker(), line.get_markerfacecolor()) for _, line in lines}) == 6


def test_forced_fits_that_show_nothing_are_limits_and_errors_show_the_calibration(archive, showcase):
    source = source_at(archive, showcase.ra[0], showcase.dec[0])
    (axes,) = plots.light_curve(archive, source).axes
    limits = next(line.get_ydata() for line in axes.lines if line.get_label() == "upper limit")
    assert len(limits) >= 4
    assert ((limits > 2) & (limits < 7)).all()
    peak = archive.query("lightcurves", source=source, order="-int_flux", limit=1)[0]
    error = np.hypot(peak["int_flux_err"], peak["flux_scale_err"] * peak["int_flux"])
    assert max(top for _, (_, top) in axes.collections[0].get_segments()) == pytest.approx(
        1e3 * (peak["int_flux"] + error)
    )


def test_cutouts_have_one_scale_set_by_the_noise_and_follow_the_flux(archive, showcase):
    figure = plots.cutouts(archive, source_at(archive, showcase.ra[0], showcase.dec[0]))
    pictures = [axes.images[0] for axes in figure.axes if "1.4 GHz" in axes.get_xlabel()]
    assert [each.get_array()[80, 80] for each in pictures] == pytest.approx(TRANSIENT_FLUX, abs=0.006)
    ((low, high),) = {each.get_clim() for each in pictures}
    assert (low, high) == pytest.approx((-0.004, 0.05), rel=0.25)
    assert (
        "images 5 to 10 of 16" in plots.cutouts(archive, archive.candidates()["source_id"][0], limit=6).get_suptitle()
    )


def test_a_kind_is_never_shown_without_its_flags_and_a_curve_without_v_is_counted():
    with run(series([[50, 0], [50, 60]], [40, 90], [70, 40]), settings={"transients.backfill_depth": 0}) as archive:
        with closing(sqlite3.connect("trap.db")) as connection, connection:
            connection.execute("UPDATE candidates SET flags = 'stripe|new_kind'")
        assert (
            plots.light_curve(archive, 2).axes[0].get_title().replace("\n", " ").endswith("(flagged stripe, new_kind)")
        )
        (note,) = (text.get_text() for text in plots.variability(archive).axes[0].texts)
    assert re.fullmatch(r"Not drawn: 1 with no V.*the candidates 2\.", note, re.DOTALL)


def test_labels_stay_apart_and_in_the_frame():
    axes = Figure((3, 3)).add_subplot(xlim=(0, 1), ylim=(0, 1))
    places = [(0, 0), (1, 1), *np.random.default_rng(0).normal(0.5, 0.1, (20, 2))]
    Labels(axes, [(str(1000 + n), x, y, "k") for n, (x, y) in enumerate(places)], 5)
    axes.figure.savefig(io.BytesIO())
    boxes = [text.get_window_extent() for text in axes.texts if text.get_visible()]
    assert (axes.texts[0].get_visible(), axes.texts[1].get_visible(), len(boxes) > 5) == (True, True, True)
    assert all(
        box.count_overlaps(boxes) == 1 and axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max)
        for box in boxes
    )


def test_a_name_is_not_read_as_mathematics(archive):
    figure = plots.light_curve(archive, archive.search("onerror")["source_id"][0])
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_title().startswith(HTML_NAME)


def test_the_plane_has_every_curve_once_and_the_cuts(archive):
    (axes,) = plots.variability(archive, band_id=1).axes
    curves = archive.query("sources", where=[("band_id", "=", 1), ("v", ">", 0)])
    points = scattered(axes)
    assert sorted(map(tuple, np.vstack(list(points.values())))) == sorted(zip(curves["eta"], curves["v"], strict=True))
    assert len(points["likely"]) == 1
    assert (axes.lines[0].get_xdata()[0], axes.lines[1].get_ydata()[0]) == (2, 0.2)


def test_marks_lie_on_the_sources_by_astropys_wcs(archive, showcase):
    axes = plots.image(archive, 7).axes[0]
    (mark,) = scattered(axes)["likely"]
    assert mark == pytest.approx(np.array(axes.wcs.world_to_pixel_values(showcase.ra[0], showcase.dec[0])), abs=0.3)
    assert axes.images[0].get_array()[round(mark[1]), round(mark[0])] == pytest.approx(50, abs=5)
    (beam,) = axes.patches
    assert (beam.width, beam.height, beam.angle % 180) == pytest.approx((5, 4, 120), abs=0.01)


def test_the_overview_has_a_light_curve_for_each_candidate(archive):
    titles = [axes.get_title().split("\n") for axes in plots.overview(archive).axes]
    kinds = [title[1] for title in titles if "(source " in title[0]]
    assert kinds[:2] == ["likely transient, variable", "variable"]
    assert len(kinds) == len(set(archive.candidates()["source_id"]))


def test_an_overview_with_no_candidates_and_no_pixels_says_so():
    telescope = Simulator(size=96)
    trap_core.run([telescope.observe(150, 30, 0.05, np.random.default_rng(0))])
    with Archive() as archive:
        figure = plots.overview(archive)
    figure.savefig(io.BytesIO())
    assert [text.get_text() for axes in figure.axes for text in axes.texts] == [
        "The pixels of image 1 are gone.",
        "No light curve has two points yet.",
    ]


def test_the_command_writes_each_format(showcase, tmp_path):
    trap("plot", "lightcurve", 3, "--db", showcase.db, "--dpi", 50)
    assert imread("source-3.png").shape[:2] == (180, 320)
    trap("plot", "variability", "--db", showcase.db, "-o", "plane.pdf")
    assert b"/Type3" not in (pdf := (tmp_path / "plane.pdf").read_bytes())
    assert pdf.startswith(b"%PDF")
    trap("plot", "cutouts", 3, "--db", showcase.db, "--limit", 2, "-o", "cutouts.svg")
    assert (tmp_path / "cutouts.svg").read_text().count("<image") >= 2
    trap("plot", "image", 2 * EPOCHS + 1, "--db", showcase.db, "-o", "rejected.svg")
    assert "<image" in (tmp_path / "rejected.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["lightcurve", 999], "no source 999"),
        (["lightcurve", 3, "--stokes", "v"], "no measurement in Stokes V"),
        (["cutouts", 3, "--width", "nan"], "above zero"),
        (["image", 999], "no image 999"),
        (["variability", "--band", 9], "no band 9"),
        (["overview", "-o", "a.gif"], ".png, .pdf or .svg"),
        (["overview", "-o", "absent/a.png"], "does not exist"),
    ],
)
def test_a_wrong_request_is_explained_and_writes_nothing(showcase, tmp_path, arguments, message):
    assert message in " ".join(trap("plot", *arguments, "--db", showcase.db, status=2).stderr.split())
    assert not list(tmp_path.iterdir())
