"""Installed from wheels and from a git URL alike, the pipeline finds the fading afterglow of GRB 130427A."""

import shutil

import pytest

from tests.support.environment import ROOT


def require_the_afterglow(environment, samples):
    environment.trap("run", samples / "ami" / "ami-la.image", samples / "ami" / "SWIFT_554620-130504.fits")
    points = environment.export("lightcurves")
    assert len({point["source_id"] for point in points}) == 1
    assert [float(point["peak_flux"]) for point in points] == pytest.approx([0.91e-3, 0.50e-3], rel=0.1)
    assert [candidate["kind"] for candidate in environment.export("candidates")] == ["variable"]


def test_from_wheels(environment, samples):
    environment.install("plugins/casa")
    require_the_afterglow(environment, samples)


def test_from_a_git_url(environment, samples):
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    url = f"git+{ROOT.as_uri()}@{environment.succeed('git', 'rev-parse', 'HEAD', cwd=ROOT).stdout.strip()}"
    environment.install_exactly("--link-mode=copy", url, f"{url}#subdirectory=plugins/casa")

    origins = environment.folder.glob("venv/lib/*/site-packages/trap_*.dist-info/direct_url.json")
    assert ["vcs_info" in origin.read_text() for origin in origins] == [True, True]
    require_the_afterglow(environment, samples)
