import asyncio
import time
from contextlib import suppress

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


async def test_a_cancellation_that_the_client_drops_still_ends_the_task(pacer):
    """As `wait_for` does in Python 3.11, when its result comes in the same turn."""
    written, waiting = asyncio.Future(), asyncio.Event()

    async def step_loop():
        async with pacer.runtime.link.session():
            waiting.set()
            with suppress(asyncio.CancelledError):
                await written

    task = asyncio.create_task(step_loop())
    await waiting.wait()
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()


async def test_a_deadline_that_the_client_drops_still_ends_the_call(pacer):
    with pytest.raises(Unavailable):
        async with pacer.runtime.link.session() as redis:
            with suppress(asyncio.CancelledError):
                await asyncio.Future()
            await redis.blpop("nothing", 3)
    assert not asyncio.current_task().cancelling()
