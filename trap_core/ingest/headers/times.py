"""The start and length of an observation. ``DATE`` says when the file was written, and is never used."""

import re
import warnings as python_warnings
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from trap_core.errors import UnreadableImage
from trap_core.ingest.headers.axes import Axis
from trap_core.ingest.headers.values import Found, Header, first_positive, number, text

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
#: Outside these years a date is a placeholder, such as MJD 0.
_YEARS = range(1930, 2200)

_DATE = re.compile(
    r"(?:(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)|(?P<packed>\d{8})|(?P<old>\d\d?/\d\d?/\d\d))"
    r"(?:(?:T|[ /_]+)(?P<clock>.*))?Z?"
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?P<colon>:?)(?P<minute>\d\d)(?:(?P=colon)(?P<second>\d\d(?:\.\d*)?))?"
    r" ?(?:Z|UTC?|(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?"
)
_UTC_NAMES = ("", "UTC", "UT", "UT1", "GMT")
_SECONDS_AHEAD_OF_TAI = {"TAI": 0.0, "IAT": 0.0, "TT": 32.184, "TDT": 32.184, "ET": 32.184, "TDB": 32.184, "GPS": -19.0}
_SECONDS = {"": 1.0, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "cy": 36525 * 86400.0}
_SECONDS |= dict.fromkeys(("a", "yr"), 365.25 * 86400) | dict.fromkeys(("sec", "second", "seconds"), 1.0)


class Start(NamedTuple):
    time: datetime
    origin: str
    #: Only the date is known.
    coarse: bool = False


def start_of(header: Header, warnings: list[str]) -> Start | None:
    start = _stated_start(header, warnings)
    return start and _in_utc(start, header, warnings)


def duration_of(header: Header) -> Found[float] | None:
    if stated := first_positive(header, "DURATION", "TELAPSE", "XPOSURE", "EXPTIME"):
        return stated
    end = _from_date(header, "DATE-END", "TIME-END", []) or _from_mjd(header, "MJD-END")
    start = end and _stated_start(header, [])
    if start and end and not (start.coarse or end.coarse) and end.time > start.time:
        return Found((end.time - start.time).total_seconds(), end.origin)
    return None


def is_time(axis: Axis) -> bool:
    """The standard lets the name of a time scale stand for ``TIME``."""
    return axis.ctype in ("TIME", "UTC", *_SECONDS_AHEAD_OF_TAI)


def starts_along(header: Header, axis: Axis, warnings: list[str]) -> list[tuple[Start | None, Found[float] | None]]:
    """The start and duration of each plane along a time axis (Rots et al. 2015, A&A 574, A36, section 4)."""
    scale = _SECONDS.get((axis.unit or text(header, "TIMEUNIT")).lower())
    if scale is None or (axis.length > 1 and not axis.step):
        raise UnreadableImage(f"its {axis.origin} has no step, or an unknown unit")
    seconds = [((axis.crval or 0.0) + axis.offset(position)) * scale for position in range(axis.length)]
    in_scale = header if axis.ctype == "TIME" else {**header, "TIMESYS": axis.ctype}
    starts = [_after_reference(in_scale, each, axis.origin, warnings) for each in seconds]
    duration = Found(abs(axis.step) * scale, axis.origin) if axis.step else None
    if axis.length > 1:
        return [(start, duration) for start in starts]
    # A lone plane's axis may be a placeholder: all zero, or with the step of 1 that writers put when they know none.
    if starts[0] is None or not (seconds[0] or _reference(header)):
        starts = [start_of(header, warnings)]
    return [(starts[0], duration if duration and axis.step != 1 else duration_of(header))]


def _after_reference(header: Header, seconds: float, origin: str, warnings: list[str]) -> Start | None:
    """The time, in UTC, that a value on a time axis stands for."""
    seconds += (number(header, "TIMEOFFS") or 0.0) * _SECONDS.get(text(header, "TIMEUNIT").lower(), 1.0)
    zero = _reference(header)
    if zero is None:
        # With no stated zero, values are either whole MJDs or offsets from the start.
        start = Start(_MJD_ZERO, "") if seconds > 1e9 else _stated_start(header, warnings)
        if start is None:
            return None
        zero, origin = start.time, " and ".join(filter(None, (origin, start.origin)))
    try:
        time = zero + timedelta(seconds=seconds)
    except OverflowError as error:
        raise UnreadableImage(f"its {origin} holds impossible times") from error
    # The values are time that has passed, and since 1972 some minutes of UTC have had 61 seconds.
    if text(header, "TIMESYS").upper() in ("", "UTC") and zero.year >= 1972 and time.date() != zero.date():
        time -= _tai_minus_utc(time) - _tai_minus_utc(zero)
    return _in_utc(Start(time, origin), header, warnings)


def _reference(header: Header) -> datetime | None:
    """The zero of time axes, in the standard's order of precedence. MJD 0 is what writers put when there is none."""
    for key, at_mjd_zero in (("MJDREF", 0.0), ("JDREF", 2_400_000.5)):
        single, whole, fraction = (number(header, key + part) for part in ("", "I", "F"))
        if single is not None and None in (whole, fraction):
            whole, fraction = single, 0.0
        if whole and 0 < (days := whole - at_mjd_zero) < 124_000 and abs(fraction or 0.0) <= 1:
            return _MJD_ZERO + timedelta(days=days) + timedelta(days=fraction or 0.0)
    stated = _from_date(header, "DATEREF", "", [])
    return stated.time if stated else None


def _stated_start(header: Header, warnings: list[str]) -> Start | None:
    candidates = (
        _from_date(header, "DATE-BEG", "", warnings),
        _from_date(header, "DATE-OBS", "TIME-OBS", warnings),
        _from_date(header, "DATE_OBS", "TIME_OBS", warnings),
        _from_mjd(header, "MJD-BEG"),
        _from_mjd(header, "MJD-OBS"),
    )
    found = [start for start in candidates if start]
    if not found:
        return None
    best = found[0]
    if best.coarse:
        best = next((start for start in found if not start.coarse and start.time.date() == best.time.date()), best)
    for other in found:
        if abs(other.time - best.time) > timedelta(days=1):
            warnings.append(f"{best.origin} and {other.origin} disagree by more than a day; {best.origin} is used.")
    return best


def _from_mjd(header: Header, key: str) -> Start | None:
    days = number(header, key)
    if days is None or not 26_000 < days < 124_000:
        return None
    return Start(_MJD_ZERO + timedelta(days=days), key, days.is_integer())


def _from_date(header: Header, key: str, clock_key: str, warnings: list[str]) -> Start | None:
    if not (value := text(header, key)):
        return None
    match = _DATE.fullmatch(value)
    origin, clock = key, match and match["clock"]
    # Some writers pad a date with midnight, and give the time of day apart.
    if match and not (clock or "").strip("0:.Z") and text(header, clock_key):
        origin, clock = f"{key} and {clock_key}", text(header, clock_key)
        value = f"{value} {clock}"
    try:
        if match is None:
            raise ValueError(value)
        day = _day(match)
        return Start(day + _time_of_day(clock), origin) if clock else Start(day, origin, coarse=True)
    except ValueError:
        warnings.append(f"{origin} ({value!r}) is not a time of observation; supply it as image.time.")
        return None


def _day(match: re.Match[str]) -> datetime:
    if match["old"]:
        day, month, year = map(int, match["old"].split("/"))
        # The standard says 19YY, but some writers kept the form after 1999, and no radio image predates 1950.
        year += 1900 if year >= 50 else 2000
    elif packed := match["packed"]:
        year, month, day = int(packed[:4]), int(packed[4:6]), int(packed[6:])
    else:
        year, month, day = int(match["year"]), int(match["month"]), int(match["day"])
    if year not in _YEARS:
        raise ValueError(year)
    return datetime(year, month, day, tzinfo=UTC)


def _time_of_day(clock: str) -> timedelta:
    match = _CLOCK.fullmatch(clock)
    # Without colons, only hhmmss is unambiguous.
    if match is None or not (match["colon"] or (match["second"] and len(match["hour"]) == 2)):
        raise ValueError(clock)
    hour, minute, second = int(match["hour"]), int(match["minute"]), float(match["second"] or 0)
    if hour > 24 or minute > 59 or second >= 61:
        raise ValueError(clock)
    zone = timedelta(hours=int(match["zone_hour"] or 0), minutes=int(match["zone_minute"] or 0))
    return timedelta(hours=hour, minutes=minute, seconds=second) + (zone if match["sign"] == "-" else -zone)


def _in_utc(start: Start, header: Header, warnings: list[str]) -> Start | None:
    scale = text(header, "TIMESYS").upper()
    if start.time.year not in _YEARS:
        return None
    if scale in _SECONDS_AHEAD_OF_TAI and not start.coarse:
        tai = start.time - timedelta(seconds=_SECONDS_AHEAD_OF_TAI[scale])
        start = Start(tai - _tai_minus_utc(tai - _tai_minus_utc(tai)), f"{start.origin} ({scale})")
    elif scale not in _UTC_NAMES and not start.coarse:
        warnings.append(f"The time scale {scale!r} (TIMESYS) is unknown, and is taken as UTC.")
    # To the millisecond, one observation has one start whether it was stored as text or as an MJD.
    microseconds = start.time.microsecond
    return start._replace(time=start.time + timedelta(microseconds=round(microseconds, -3) - microseconds))


def _tai_minus_utc(time: datetime) -> timedelta:
    import erfa

    # ERFA calls years past its table of leap seconds dubious; its last entry still holds.
    with python_warnings.catch_warnings(action="ignore"):
        return timedelta(seconds=float(erfa.dat(time.year, time.month, time.day, 0.0)))
