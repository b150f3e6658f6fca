"""Redis loses what it had acknowledged, and exported charges bring it back, as the manual says."""

import csv
import math
import shutil
from decimal import Decimal
from pathlib import Path

from typer.testing import CliRunner

from loadtest.caller import Caller
from loadtest.drills.traffic import Traffic, Verdict
from loadtest.servers import Valkey, client_of, expect, pacer, wait_for
from service.cli.main import build
from service.local import LocalService
from service.store.embedded import socket_url

CLICKS_PER_PHASE, CLICK_PRICE = 15, Decimal("0.25")
WALLET = 1000


class _Shop:
    """A seller with a wallet, who is billed by the click."""

    def __init__(self, service: LocalService) -> None:
        self.clicks = 0
        self.open(service)

    def open(self, service: LocalService) -> None:
        settings = {"account": "seller", "daily_budget": 1000, "billing": "click"}
        with Caller(service.port) as admin:
            admin.insist("PUT", "/v1/accounts/seller", {"total_budget": WALLET})
            admin.insist("PUT", "/v1/campaigns/shop", settings | {"delivery": "asap"})

    def sell(self, service: LocalService) -> None:
        candidate = {"campaign_id": "shop", "value_cpm": 15.625, "click_rate": 0.0625}
        with Caller(service.port) as caller:
            for _ in range(CLICKS_PER_PHASE):
                auction = {"auction_id": f"sale-{self.clicks}"}
                sale = {"candidates": [candidate], "clearing": "second_price", "floor_cpm": 15.625}
                caller.insist("POST", "/v1/auction", auction | sale)
                reply = caller.insist("POST", "/v1/click", auction | {"campaign_id": "shop"})
                expect(reply["status"] == "booked", f"a click got {reply}")
                self.clicks += 1

    def check(self, service: LocalService) -> None:
        """After every click is reported again."""
        clicks = [{"campaign_id": "shop", "auction_id": f"sale-{n}"} for n in range(self.clicks)]
        with Caller(service.port) as admin:
            statuses = {r["status"] for r in admin.insist("POST", "/v1/click/batch", clicks)}
            expect(statuses == {"duplicate"}, f"repeated clicks got {statuses}")
            (row,) = admin.insist("GET", "/v1/report?account=seller")["rows"]
            balance = admin.insist("GET", "/v1/accounts/seller")["balance"]
        owed = self.clicks * CLICK_PRICE
        found = row["clicks"], row["spent"], balance
        expect(found == (self.clicks, owed, WALLET - owed), f"{self.clicks} clicks left {found}")


def restore_backup(folder: Path, wins: int) -> Verdict:
    """A snapshot taken under load is restored to a new data directory."""
    with pacer(folder / "first") as first, Traffic(first.port, wins) as traffic:
        shop = _Shop(first)
        shop.sell(first)
        traffic.flow()
        with client_of(socket_url(first.data_dir)) as redis:
            redis.bgsave()
            wait_for("the snapshot", (first.data_dir / "valkey" / "dump.rdb").exists)
        _export_a_last_phase(first, folder / "charges", traffic, shop)
        first.stop()

        second = pacer(folder / "second")
        files = second.data_dir / "valkey" / "appendonlydir"
        files.mkdir(parents=True)
        shutil.copy(first.data_dir / "valkey" / "dump.rdb", files / "backup.rdb")
        (files / "appendonly.aof.manifest").write_text("file backup.rdb seq 1 type b\n")
        with second:
            return _recover(second, folder / "charges", traffic, shop)


def empty_redis(folder: Path, wins: int) -> Verdict:
    """Redis loses everything, and the campaigns are made again."""
    with (
        Valkey(folder) as redis,
        pacer(folder, "--redis-url", redis.url) as service,
        Traffic(service.port, wins) as traffic,
    ):
        shop = _Shop(service)
        _export_a_last_phase(service, folder / "charges", traffic, shop)
        redis("FLUSHALL")
        traffic.create_campaigns()
        shop.open(service)
        return _recover(service, folder / "charges", traffic, shop)


def _export_a_last_phase(service: LocalService, files: Path, traffic: Traffic, shop: _Shop) -> None:
    shop.sell(service)
    traffic.flow()
    traffic.finish()
    _command(service, "export", files, says="appended")


def _recover(service: LocalService, files: Path, traffic: Traffic, shop: _Shop) -> Verdict:
    """While new traffic flows, which must not be taken for a difference."""
    traffic.port = service.port
    traffic.start()
    shop.sell(service)
    traffic.flow()
    _command(service, "reconcile", files, says="the ledger lacks", status=1)
    _command(service, "reconcile", files, "--apply", says="; 0 campaign days could not")
    _command(service, "reconcile", files, "--apply", says="\n0 entries booked")
    traffic.finish()
    traffic.wins = [win for win in traffic.wins if win.nanos]  # a free win is no charge
    # No win may be lost now. A budget may be passed, since bids went on before it was mended.
    verdict = traffic.reconcile(may_lose_from_s=math.inf)
    shop.check(service)

    _command(service, "export", files, says="new journal")
    _command(service, "reconcile", files, says="0 of ")
    rows = [row for file in files.glob("*.csv") for row in csv.DictReader(_lines(file))]
    wanted = len(traffic.wins) + shop.clicks
    expect(len(rows) == wanted, f"the files have {len(rows)} charges, the clients {wanted}")
    return verdict


def _lines(file: Path) -> list[str]:
    return file.read_text(encoding="utf-8").splitlines()


def _command(service: LocalService, *args: object, says: str, status: int = 0) -> None:
    words = [*map(str, args), "--url", service.url]
    result = CliRunner().invoke(build(("export", "reconcile")), words, catch_exceptions=False)
    is_right = result.exit_code == status and says in result.output
    expect(is_right, f"pacer {' '.join(words)} ended with {result.exit_code}: {result.output}")
