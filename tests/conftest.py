import os

import pytest
from hypothesis import settings

from service.local import LocalService
from service.store.embedded import embedded_server
from tests.harness import worker

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A developer's own settings must not point the tests at a real service.
for name in [name for name in os.environ if name.startswith("PACER_")]:
    del os.environ[name]


@pytest.fixture(scope="session")
def redis_url(tmp_path_factory):
    """A real Valkey, shared by the tests."""
    with embedded_server(tmp_path_factory.mktemp("valkey")) as url:
        yield url


@pytest.fixture
async def pacer(redis_url):
    """A worker in this process on an empty Redis. Its clock starts at `harness.NOON`."""
    async with worker(redis_url) as pacer:
        await pacer.redis("FLUSHALL")
        yield pacer


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """A real `pacer serve`, shared by the tests: use ids of your own."""
    with LocalService(tmp_path_factory.mktemp("served"), ["--drain-seconds", "0"]) as service:
        yield service
