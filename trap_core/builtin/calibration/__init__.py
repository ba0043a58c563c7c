"""The built-in calibrator, which ties each image to the bright sources of its field."""

from collections.abc import Iterator

from trap_core import hookimpl
from trap_core.builtin.calibration.calibrator import FieldCalibrator
from trap_core.config import Config
from trap_core.contracts import Calibrator


@hookimpl
def trap_calibrators(config: Config) -> Iterator[Calibrator]:
    yield FieldCalibrator(config)
