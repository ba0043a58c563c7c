import pytest

from trap_core.contracts import ImageCheck
from trap_core.ingest.reader import ImageReader
from trap_core.registry.plugins import Registry


def test_the_defaults_reject_no_real_image_but_the_blank_channel(samples):
    pytest.importorskip("trap_casa")
    registry = Registry.load()
    reader = ImageReader(registry)
    checks = [check for check in registry.providers("trap_quality_checks") if isinstance(check, ImageCheck)]
    paths = [path for path in samples.glob("*/*") if path.suffix in (".fits", ".imfits", ".image", ".corr")]
    images = [reader.load(plane) for path in paths for plane in reader.planes(path)]
    rejected = [
        (image.plane.url.rpartition("/")[2], image.plane.index, check.name)
        for image in images
        for check in checks
        if (verdict := check.check(image)) and verdict.outcome != "passed"
    ]
    assert len(paths) >= 14
    assert rejected == [("emu-beam00-cube.fits", 10, "blank")]
