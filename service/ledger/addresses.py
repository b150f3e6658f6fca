"""Where each campaign's ledger is, as a worker remembers it."""

from collections import OrderedDict
from functools import lru_cache

from service.ledger.keys import BudgetRef, Keys
from service.store.batcher import KeyGroup

MOST_BYTES = 128 * 2**20

_BYTES_BESIDE_KEYS = 600
_MOST_SHARED_ACCOUNTS = 2**15


class Address(KeyGroup):
    """A campaign's keys and then its account's, as a script's batch names them."""

    __slots__ = ("has_account", "ref")

    def __init__(self, keys: Keys, ref: BudgetRef) -> None:
        account_keys = _account_keys(keys.prefix, ref.account) if ref.account else ()
        super().__init__((*keys.own(ref), *account_keys))
        self.ref = ref
        self.has_account = b"\1" if ref.account else b"\0"

    @property
    def size_bytes(self) -> int:
        return _BYTES_BESIDE_KEYS + sum(map(len, self.keys))


@lru_cache(maxsize=_MOST_SHARED_ACCOUNTS)
def _account_keys(prefix: str, account: str) -> tuple[bytes, ...]:
    return tuple(Keys(prefix).own(BudgetRef("account", account)))


class Addresses:
    """Each new one pushes out the oldest once they are too many, which then costs one lookup."""

    def __init__(self) -> None:
        self._by_id: OrderedDict[str, Address] = OrderedDict()
        self._size_bytes = 0
        self.get = self._by_id.get

    def add(self, address: Address) -> None:
        self.forget(address.ref.id)
        self._by_id[address.ref.id] = address
        self._size_bytes += address.size_bytes
        while self._size_bytes > MOST_BYTES:
            self.forget(next(iter(self._by_id)))

    def forget(self, campaign_id: str) -> None:
        if address := self._by_id.pop(campaign_id, None):
            self._size_bytes -= address.size_bytes
