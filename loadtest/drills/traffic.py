"""Ad servers that bid, report until they are acknowledged, and keep their own record."""

import random
import threading
import time
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import count, pairwise
from typing import Any, NamedTuple, Self

from loadtest.caller import BROKEN, Caller
from loadtest.drills.journal import expect_journal_to_add_up
from loadtest.servers import expect, wait_for
from pacing_core.money import amount_to_nanos, cpm_to_nanos
from service.fields import MAX_BATCH

CLIENTS = 12
MOST_AUCTIONS = 1_000_000
RETRY_AFTER_S = 0.02

CAPPED_BUDGET = Decimal("0.02")  # about twenty wins, so every drill meets a budget's end
CAMPAIGNS: dict[str, dict[str, Any]] = {
    **{f"open-{n}": {"total_budget": 1_000_000} for n in range(6)},
    "member": {"total_budget": 1_000_000, "account": "advertiser"},
    "capped": {"total_budget": str(CAPPED_BUDGET)},
}


class Win(NamedTuple):
    """A report of a win that pacer acknowledged."""

    report: dict[str, Any]
    acknowledged_s: float

    @property
    def nanos(self) -> int:
        return cpm_to_nanos(self.report["price_cpm"])


@dataclass(frozen=True)
class Verdict:
    """What the clients saw during a drill."""

    wins: int
    lost: int  # acknowledged, and then not in the ledger
    refused: int  # with 503
    broken: int  # connections
    slowest_refusal_s: float
    longest_gap_s: float  # between two acknowledged wins


class _Reply(NamedTuple):
    """How one request ended."""

    status: int
    seconds: float


class Traffic:
    """The clients of one drill, each a thread."""

    def __init__(self, port: int, wins_per_phase: int) -> None:
        self.port = port  # for new connections, as behind a load balancer
        self.wins: list[Win] = []
        self.left_out: set[str] = set()  # campaigns that the clients leave alone
        self._wins_per_phase = wins_per_phase
        self._replies: list[_Reply] = []
        self._unacknowledged: list[dict[str, Any]] = []
        self._auctions = count()
        self._stopping = threading.Event()
        self._clients: list[threading.Thread] = []

    def __enter__(self) -> Self:
        self.create_campaigns()
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def create_campaigns(self) -> None:
        end = (datetime.now(UTC) + timedelta(days=1)).isoformat()
        admin = Caller(self.port)
        admin.insist("PUT", "/v1/accounts/advertiser", {"total_budget": 1_000_000, "end": end})
        for name, settings in CAMPAIGNS.items():
            admin.insist(
                "PUT", f"/v1/campaigns/{name}", settings | {"end": end, "delivery": "asap"}
            )

    def start(self) -> None:
        self._stopping.clear()
        self._clients = [threading.Thread(target=self._run, args=(n,)) for n in range(CLIENTS)]
        for client in self._clients:
            client.start()

    def stop(self) -> None:
        self._stopping.set()
        for client in self._clients:
            client.join()

    def finish(self) -> None:
        """Stops, and sends the reports that were not acknowledged."""
        self.stop()
        with Caller(self.port) as caller:
            while self._unacknowledged:
                caller.insist("POST", "/v1/spend", report := self._unacknowledged.pop())
                self.wins.append(Win(report, time.monotonic()))

    def flow(self) -> None:
        """Waits for a phase of wins, and for a fresh one in each campaign with money left."""
        first = len(self.wins)
        wanted = CAMPAIGNS.keys() - self.left_out - {"capped"}
        wait_for(
            "wins to be acknowledged",
            lambda: (
                len(self.wins) >= first + self._wins_per_phase
                and wanted <= {win.report["campaign_id"] for win in self.wins[first:]}
            ),
        )

    def answered(self, status: int) -> int:
        return sum(1 for got, _ in self._replies if got == status)

    def await_more(self, status: int, times: int = CLIENTS) -> None:
        before = self.answered(status)
        wait_for(f"replies with status {status}", lambda: self.answered(status) >= before + times)

    def reconcile(self, may_lose_from_s: float | None = None) -> Verdict:
        """Every acknowledged win is booked once, bar those from `may_lose_from_s` on.

        Then the whole record is reported again, which must restore those and add nothing else.
        """
        self.finish()
        admin, wins = Caller(self.port), self._counted_wins()
        expect_journal_to_add_up(admin, self.left_out)
        before, lost = self._spent(admin), []
        for first in range(0, len(wins), MAX_BATCH):
            some = wins[first : first + MAX_BATCH]
            replies = admin.insist("POST", "/v1/spend/batch", [win.report for win in some])
            lost += [w for w, r in zip(some, replies, strict=True) if r["status"] != "duplicate"]

        least_s = float("inf") if may_lose_from_s is None else may_lose_from_s
        too_early = sum(win.acknowledged_s < least_s for win in lost)
        expect(not too_early, f"{too_early} acknowledged wins were lost")
        record = _sums(wins)
        expect(before == record - _sums(lost), f"the ledger has {before}, the clients {record}")
        if may_lose_from_s is None:
            expect(record["capped"] <= amount_to_nanos(CAPPED_BUDGET), "a budget was passed")
        spent = self._spent(admin)
        expect(spent == record, f"in the end the ledger has {spent}, the clients {record}")
        expect_journal_to_add_up(admin, self.left_out)
        odd = {status for status, _ in self._replies} - {200, 503, BROKEN}
        expect(not odd, f"some replies had the status {odd}")
        times_s = sorted(win.acknowledged_s for win in wins)
        return Verdict(
            wins=len(wins),
            lost=len(lost),
            refused=self.answered(503),
            broken=self.answered(BROKEN),
            slowest_refusal_s=max((s for got, s in self._replies if got == 503), default=0.0),
            longest_gap_s=max(b - a for a, b in pairwise(times_s)),
        )

    def _counted_wins(self) -> list[Win]:
        return [win for win in self.wins if win.report["campaign_id"] not in self.left_out]

    def _spent(self, admin: Caller) -> Counter[str]:
        def spent_at(path: str) -> int:
            return amount_to_nanos(Decimal(admin.insist("GET", path)["total"]["spent"]))

        names = CAMPAIGNS.keys() - self.left_out
        spent = Counter({name: spent_at(f"/v1/campaigns/{name}") for name in names})
        expect(spent_at("/v1/accounts/advertiser") == spent["member"], "the account differs")
        return spent

    def _run(self, seed: int) -> None:
        chance, caller = random.Random(seed), Caller(self.port)
        while not self._stopping.is_set() and (number := next(self._auctions)) < MOST_AUCTIONS:
            campaign = chance.choice([name for name in CAMPAIGNS if name not in self.left_out])
            auction: dict[str, Any] = {"campaign_id": campaign, "auction_id": f"a{number}"}
            bid = self._post(caller, "/v1/bid", auction | {"value_cpm": chance.uniform(1, 3)})
            if bid is None or bid["bid_cpm"] is None:
                continue
            if chance.random() < 0.3:
                self._post(caller, "/v1/spend", auction | {"won": False})
                continue
            price_cpm = float(bid["bid_cpm"]) * chance.random()
            self._report(caller, auction | {"won": True, "price_cpm": price_cpm})
        caller.connection.close()

    def _report(self, caller: Caller, report: dict[str, Any]) -> None:
        while report["campaign_id"] not in self.left_out:
            if self._post(caller, "/v1/spend", report):
                return self.wins.append(Win(report, time.monotonic()))
            if self._stopping.is_set():
                return self._unacknowledged.append(report)
        return None

    def _post(self, caller: Caller, path: str, body: dict[str, Any]) -> Any:
        caller.connection.port, started_s = self.port, time.monotonic()
        status, reply = caller.call("POST", path, body)
        self._replies.append(_Reply(status, time.monotonic() - started_s))
        if status == 200:
            return reply
        time.sleep(RETRY_AFTER_S)
        return None


def _sums(wins: list[Win]) -> Counter[str]:
    nanos: Counter[str] = Counter()
    for win in wins:
        nanos[win.report["campaign_id"]] += win.nanos
    return nanos
