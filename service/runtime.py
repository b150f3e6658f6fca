"""The parts of one worker, wired together."""

from service.allocators.chooser import Chooser
from service.allocators.store import AllocatorStore
from service.auctions.desk import Desk
from service.auctions.ledger import Ledger
from service.auctions.notice_urls import Signer
from service.budgets.store import BudgetStore
from service.config import Config
from service.planning.uploads import Uploads
from service.store.link import RedisLink
from service.store.stepper import Stepper


class Runtime:
    def __init__(self, config: Config, redis_url: str) -> None:
        self.config = config
        self.link = RedisLink(redis_url, config.key_prefix)
        self.stepper = Stepper(self.link)
        self.budgets = BudgetStore(self.link, self.stepper)
        self.uploads = Uploads(self.budgets)
        ledger = Ledger(self.budgets, config.remember_seconds, config.wait_replicas)
        signer = Signer(self.link, config.signing_key_list)
        self.desk = Desk(ledger, signer, config.remember_seconds)
        self.allocators = AllocatorStore(self.link, self.stepper)
        self.chooser = Chooser(self.allocators, config.remember_seconds, config.wait_replicas)

    async def close(self) -> None:
        await self.stepper.close()
        await self.link.close()
