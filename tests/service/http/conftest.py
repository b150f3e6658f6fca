import pytest

from tests.service.http.wire import connect


@pytest.fixture
async def client(pacer):
    await pacer.put(daily_budget=100, delivery="asap")
    async with connect(pacer) as client:
        yield client
