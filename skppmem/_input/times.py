"""Dates, times and durations as seconds, and back."""

from __future__ import annotations

import re
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from skppmem._utils.typing import Array
from skppmem._utils.validation import warn

EPOCH = datetime(1970, 1, 1)
DAY = 86_400

# The seconds that Python's dates can hold, in any zone.
_RANGE = ((datetime.min - EPOCH).days * DAY + DAY, (datetime.max - EPOCH).days * DAY)

# The seconds that Python's durations can hold.
_LONGEST_DURATION = 1e13

# A zone's clocks change only at whole quarters of an hour.
_QUARTER = 900

_NANOSECONDS_PER_SECOND = 10**9

_NAMES_OF_UTC = ("", "UTC", "utc", "Etc/UTC", "GMT", "Z")


def zone_name(zone: Any, moment: datetime | None = None) -> str:
    """Return the name under which a ``tzinfo`` can be found again, or else its offset.

    An offset that changes through the year is known only if a ``moment`` is given.
    """
    if zone is timezone.utc:
        return "UTC"
    # These hold the name in zoneinfo, in pytz and in dateutil. That of a fixed offset says nothing.
    names = (getattr(zone, attribute, None) for attribute in ("key", "zone", "_filename"))
    name = next(filter(None, names), None)
    if name and _find_zone(name) is not None:
        return str(name)
    ahead = zone.utcoffset(None) if moment is None else moment.utcoffset()
    if ahead is None:
        return str(name or zone)
    hours, minutes = divmod(abs(ahead) // timedelta(minutes=1), 60)
    return f"{'-' if ahead < timedelta() else '+'}{hours:02}:{minutes:02}"


def _find_zone(name: str) -> tzinfo | None:
    """Find a zone by its offset or its name."""
    offset = re.search(r"([-+])([01]\d):(\d\d)$", name)
    if offset:
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return timezone(-ahead if offset[1] == "-" else ahead)
    if name in _NAMES_OF_UTC:
        return timezone.utc
    try:
        return ZoneInfo(name.rpartition("zoneinfo/")[2].removeprefix("dateutil/").rstrip("')"))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _zone(name: str) -> tzinfo:
    """Find a zone, or say that UTC stands in for it."""
    zone = _find_zone(name)
    if zone is None:
        warn(
            f"The time zone {name!r} is not known here, so its clocks are taken to show UTC. "
            "Install the package tzdata, or convert the dates to UTC or to an offset."
        )
    return zone or timezone.utc


def offsets(seconds: Array, zone: str, are_local: bool) -> Array:
    """Return by how many seconds the zone's clocks are ahead of UTC at each of these times."""
    quarters = np.nan_to_num(seconds).clip(*_RANGE) // _QUARTER
    distinct, places = np.unique(quarters, return_inverse=True)
    local_zone = _zone(zone)
    given_zone = local_zone if are_local else timezone.utc
    ahead = []
    for quarter in distinct.tolist():
        moment = (EPOCH + timedelta(seconds=_QUARTER * quarter)).replace(tzinfo=given_zone)
        ahead.append((moment.astimezone(local_zone).utcoffset() or timedelta()).total_seconds())
    return np.array(ahead)[places]


def iso_format(seconds: float) -> str:
    """Write a moment in UTC as ISO 8601 has it, without a time of day if that is midnight."""
    moment = np.datetime64(round(seconds * 10**6), "us")
    return str(np.datetime_as_string(moment, unit="auto"))


def day_of(seconds: float, zone: str) -> str:
    """Write the day of a moment in a zone, or in UTC if that is "". The latest is 9999-12-31."""
    (ahead,) = offsets(np.array([seconds]), zone, are_local=False)
    return iso_format(min(seconds + ahead, _RANGE[1]) // DAY * DAY)


def is_first_or_last_day(seconds: float) -> bool:
    """Tell whether a moment is so near an end of the calendar that `restored` would move it."""
    return not _RANGE[0] <= seconds < _RANGE[1]


def restored(size: float, type: str, zone: str = "") -> Any:
    """Return the value of this type that has this ``size``, or the nearest one that can be held."""
    if type == "number":
        return float(size)
    if type == "duration":
        # Python's durations end at microseconds.
        if abs(size) < 1 and (nanoseconds := round(size * _NANOSECONDS_PER_SECOND)) % 1000:
            return np.timedelta64(nanoseconds, "ns")
        return timedelta(seconds=float(np.clip(size, -_LONGEST_DURATION, _LONGEST_DURATION)))
    moment = EPOCH + timedelta(seconds=float(np.clip(size, *_RANGE)))
    if type == "zoned date":
        return moment.replace(tzinfo=timezone.utc).astimezone(_zone(zone))
    return moment.time() if type == "time" else moment
