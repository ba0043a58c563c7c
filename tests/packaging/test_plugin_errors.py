"""Each kind of trouble with a plugin, as the installed command reports it."""

from pathlib import Path

import numpy as np
import pytest

from trap_core.testing import Simulator, write_fits

HOOK = "from trap_core import checks, hookimpl\n@hookimpl\ndef {}():\n    {}\n"
#: A distribution, its plugin's name and its code.
STRANGERS = [
    ("crashes-on-import", "brittle", "import a_library_that_is_missing"),
    ("crashes-in-hook", "fragile", HOOK.format("trap_quality_checks", "raise RuntimeError('no\\nluck')")),
    ("misspelt-hook", "sloppy", HOOK.format("trap_quality_check", "return []")),
    ("rival-check", "rival", HOOK.format("trap_quality_checks", "yield checks.Undersampled(3)")),
    ("crashes-in-check", "touchy", HOOK.format("trap_quality_checks", "yield checks.Elliptical('two')")),
    ("first-twin", "twin", ""),
    ("second-twin", "twin", ""),
]


@pytest.fixture
def trap(environment):
    environment.install("plugins/lofar")
    site = Path("site").absolute()
    for distribution, name, code in STRANGERS:
        module = distribution.replace("-", "_")
        metadata = site / f"{module}-1.0.dist-info"
        metadata.mkdir(parents=True)
        (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {distribution}\nVersion: 1.0\n")
        (metadata / "entry_points.txt").write_text(f"[trap]\n{name} = {module}\n")
        (site / f"{module}.py").write_text(code)
    write_fits(Simulator(size=64).observe([], [], [], np.random.default_rng(0)), Path("sky.fits"))
    return lambda *flags: environment.run(environment.bin / "trap-pipeline", "run", "sky.fits", *flags, PYTHONPATH=site)


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--plugins lofra", 2, ["'lofra' is not installed", "Did you mean 'lofar'?"]),
        ("--plugins meerkat", 2, ["'meerkat' is not installed", "Install it"]),
        ("--plugins lofar --set lofar.min_separaton=5", 2, ["lofar.min_separaton", "Did you mean 'min_separation'?"]),
        ("--plugins lofar --set lofar.min_separation=-5", 2, ["lofar.min_separation", "greater than or equal to 0"]),
        ("--plugins twin", 2, ["first-twin", "second-twin", "'twin'"]),
        ("--plugins rival", 2, ["trap-core", "rival-check", "'undersampled'"]),
        ("--plugins brittle", 1, ["crashes-on-import", "a_library_that_is_missing"]),
        ("--plugins fragile", 1, ["crashes-in-hook", "RuntimeError: no luck"]),
        ("--plugins sloppy", 1, ["misspelt-hook", "trap_quality_check"]),
    ],
)
def test_trouble_is_one_clear_line(trap, flags, status, words):
    result = trap(*flags.split())
    (line,) = result.stderr.splitlines()
    assert (result.returncode, result.stdout) == (status, "")
    assert [word for word in words if word not in line] == []


def test_broken_plugins_that_are_not_named_harm_nothing(trap):
    result = trap("--plugins", "lofar")
    assert result.returncode == 0, result.stderr


def test_a_check_that_crashes_on_an_image_is_named_and_the_image_is_tried_again(trap):
    result = trap("--plugins", "touchy")
    assert result.returncode == 3
    assert "Traceback" not in result.stderr
    assert [line for line in result.stderr.splitlines() if "elliptical" in line and "TypeError" in line]
    assert trap("--without", "touchy", "--allow-changes").returncode == 0
