"""The parts of one worker, wired together."""

from service.allocators.chooser import Chooser
from service.allocators.store import AllocatorStore
from service.auctions.auctioneer import Auctioneer
from service.auctions.awards import Awards
from service.auctions.bidder import Bidder
from service.auctions.bookkeeper import Bookkeeper
from service.auctions.cached_rules import CachedRules
from service.auctions.conversions import ConversionCounter
from service.auctions.notice_urls import Signer
from service.auctions.signing_keys import SigningKeys
from service.budgets.store import BudgetStore
from service.config import Config
from service.journal.collector import Collector
from service.journal.feed import Feed
from service.ledger.holds import Holds
from service.planning.uploads import Uploads
from service.store.link import RedisLink
from service.store.stepper import Stepper


class Runtime:
    """Everything that the routes call."""

    def __init__(self, config: Config, redis_url: str) -> None:
        self.config = config
        self.link = RedisLink(redis_url, config.key_prefix)
        self.stepper = Stepper(self.link)
        self.budgets = BudgetStore(self.link, self.stepper)
        self.uploads = Uploads(self.budgets)
        budgets = self.budgets
        self.feed = Feed(self.link, config.journal_size, config.wait_replicas)
        self.collector = Collector(self.link, budgets.ledger.outboxes, self.feed)
        holds = Holds(
            budgets.ledger,
            budgets.deleted,
            self.stepper,
            config.remember_seconds,
            config.wait_replicas,
        )
        signer = Signer(SigningKeys(self.link, config.signing_key_list), config.min_to_win_macro)
        self.bidder = Bidder(holds, signer)
        self.rules = CachedRules(holds, self.link)
        self.budgets.on_commit = self.rules.expire
        self.auctioneer = Auctioneer(self.bidder, self.rules, Awards(self.link, self.rules.clock))
        self.budgets.before_read = self.auctioneer.evidence.tell_of
        self.bookkeeper = Bookkeeper(holds, signer)
        self.conversions = ConversionCounter(self.budgets)
        self.allocators = AllocatorStore(self.link, self.stepper)
        self.chooser = Chooser(
            self.allocators, config.allocations_remember_seconds, config.wait_replicas
        )

    async def close(self) -> None:
        await self.stepper.close()
        await self.auctioneer.evidence.close()
        await self.rules.close()
        await self.link.close()
