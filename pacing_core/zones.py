"""Which names of time zones pacer accepts."""

from functools import cache
from zoneinfo import available_timezones


@cache
def zone_names() -> frozenset[str]:
    """`localtime` is not one: it would mean another zone on another host."""
    return frozenset(available_timezones() - {"localtime"})


def is_known_zone(name: str) -> bool:
    return name in zone_names()
