"""What every check shares: a value against its limits, and the images that it applies to."""

import math

from trap_core.contracts import Image, ImageCheck, Telescope, Verdict

# Headers round their values, and a beam of exactly two pixels must not fail by the last digit.
_TOLERANCE = 1e-5


def judge(finding: str, value: float, *, low: float | None = None, high: float | None = None) -> Verdict | None:
    """Reject a value beyond its limits, naming both. NaN, as from a blank image, gets no verdict.

    ``finding`` is a phrase with ``{}`` where the value goes, such as ``"the noise is {} Jy/beam"``.

    :param value: what was measured.
    :param low, high: the limits, in the unit of the value; ``None`` is no limit.
    """
    if math.isnan(value):
        return None
    for side, limit, sign in (("below", low, -1), ("above", high, 1)):
        if limit is not None and sign * (value - limit) > _TOLERANCE * abs(limit):
            digits = next((count for count in range(3, 7) if f"{value:.{count}g}" != f"{limit:.{count}g}"), 7)
            phrase = finding.replace("{}", f"{float(f'{value:.{digits}g}'):.10g}")
            return Verdict("rejected", f"{phrase}, {side} the limit of {limit:g}", value, limit)
    return Verdict("passed", value=value)


class ForTelescope(ImageCheck):
    """Applies ``check`` only to the images that ``telescope`` recognises, under the name ``telescope.check``."""

    def __init__(self, telescope: Telescope, check: ImageCheck) -> None:
        self.name = f"{telescope.name}.{check.name}"
        self._telescope = telescope
        self._check = check

    def check(self, image: Image) -> Verdict | None:
        return self._check.check(image) if self._telescope.recognises(image.plane) else None
