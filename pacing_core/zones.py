"""Which names of time zones pacer accepts."""

from functools import cache
from zoneinfo import available_timezones

_zone_names = cache(available_timezones)


def is_known_zone(name: str) -> bool:
    """`localtime` is not: it would mean another zone on another host."""
    return name in _zone_names() and name != "localtime"
