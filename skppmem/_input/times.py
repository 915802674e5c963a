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


def zone_name(moment: datetime) -> str:
    offset = moment.strftime("%z")
    return getattr(moment.tzinfo, "key", None) or f"{offset[:3]}:{offset[3:5]}"


def _zone(name: str) -> tzinfo:
    """Find a zone by its name or its offset. One that is not known counts as UTC."""
    if found := re.search(r"([-+])([01]\d):(\d\d)$", name):
        return timezone(int(f"{found[1]}1") * timedelta(hours=int(found[2]), minutes=int(found[3])))
    try:
        return ZoneInfo(name.rpartition("zoneinfo/")[2].removeprefix("dateutil/").rstrip("')"))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return timezone.utc


def offsets(seconds: Array, zone: str, are_local: bool) -> Array:
    """Return by how many seconds the zone's clocks are ahead of UTC at each of these times."""
    quarters, places = np.unique(np.nan_to_num(seconds).clip(*_RANGE) // 900, return_inverse=True)
    own, found = _zone(zone), []
    for quarter in quarters.tolist():
        moment = EPOCH + timedelta(seconds=900 * quarter)
        moment = moment.replace(tzinfo=own if are_local else timezone.utc).astimezone(own)
        found.append((moment.utcoffset() or timedelta()).total_seconds())
    return np.array(found)[places]


def restored(size: float, type: str, zone: str = "") -> Any:
    """Return the value of this type that has this ``size``, or the nearest one that can be held."""
    if type == "number":
        return float(size)
    if type == "duration":
        if abs(size) < 1 and round(size * 1e9) % 1000:
            return np.timedelta64(round(size * 1e9), "ns")
        return timedelta(seconds=float(np.clip(size, -1e13, 1e13)))
    moment = EPOCH + timedelta(seconds=float(np.clip(size, *_RANGE)))
    if type == "zoned date":
        return moment.replace(tzinfo=timezone.utc).astimezone(_zone(zone))
    return moment.time() if type == "time" else moment
