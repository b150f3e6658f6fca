import asyncio
import time

import pytest

from service.errors import Unavailable
from service.store import link


@pytest.fixture(autouse=True)
def short_deadline(monkeypatch):
    monkeypatch.setattr(link, "DEADLINE_S", 0.5)


async def test_a_workers_own_stall_is_not_blamed_on_redis(pacer):
    async with pacer.runtime.link.session() as redis:
        asyncio.get_running_loop().call_soon(time.sleep, 0.6)
        assert await redis.ping()


async def test_a_redis_that_does_not_answer_is_unavailable(pacer):
    with pytest.raises(Unavailable):
        await pacer.redis("BLPOP", "nothing", 30)
