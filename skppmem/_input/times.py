"""Dates, times and durations as seconds, and back."""

from __future__ import annotations

import re
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from skppmem._utils.typing import Array

EPOCH = datetime(1970, 1, 1)
DAY = 86_400

# The seconds that Python's dates can hold, in any zone.
_RANGE = ((datetime.min - EPOCH).days * DAY + DAY, (datetime.max - EPOCH).days * DAY)

# The seconds that Python's durations can hold.
_LONGEST_DURATION = 1e13

# A zone's clocks change only at whole quarters of an hour.
_QUARTER = 900

_NANOSECONDS_PER_SECOND = 10**9


def zone_name(moment: datetime) -> str:
    offset = moment.strftime("%z")
    return getattr(moment.tzinfo, "key", None) or f"{offset[:3]}:{offset[3:5]}"


def _zone(name: str) -> tzinfo:
    """Find a zone by its name or its offset. One that is not known counts as UTC."""
    offset = re.search(r"([-+])([01]\d):(\d\d)$", name)
    if offset:
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return timezone(-ahead if offset[1] == "-" else ahead)
    try:
        return ZoneInfo(name.rpartition("zoneinfo/")[2].removeprefix("dateutil/").rstrip("')"))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return timezone.utc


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
