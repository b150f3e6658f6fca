import asyncio

import pytest

from service.http.timer import RequestTimer
from service.metrics import REQUEST_DURATION


def samples(route):
    (family,) = REQUEST_DURATION.collect()
    own = [s for s in family.samples if s.labels["route"] == route and "created" not in s.name]
    return {(s.name, s.labels.get("le")): s.value for s in own}


async def test_a_lot_reaches_the_histogram_unasked_and_as_if_one_by_one():
    timer = RequestTimer()
    for seconds in (0.3, 0, 0.001, 0.0011, 0.001, 5, 60, 0.00025):
        timer.observe("in lots", 200, seconds)
        REQUEST_DURATION.labels("one by one", 200).observe(seconds)
    async with asyncio.timeout(20):
        while not samples("in lots"):
            await asyncio.sleep(0.005)
    assert samples("in lots") == pytest.approx(samples("one by one"))
