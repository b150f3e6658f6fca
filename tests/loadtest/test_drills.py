import pytest

from loadtest.caller import Caller
from loadtest.drills.catalog import DRILLS
from loadtest.drills.traffic import Traffic
from loadtest.servers import Failed, pacer

WINS = 60


@pytest.mark.parametrize("name", DRILLS)
def test_the_ledger_matches_the_clients_record_after(name, tmp_path):
    assert DRILLS[name](tmp_path, WINS).wins >= 2 * WINS


def test_reconciling_notices_a_win_too_many_and_a_win_too_few(tmp_path):
    with pacer(tmp_path) as service, Traffic(service.port, WINS) as traffic:
        traffic.flow()
        traffic.reconcile()
        known = traffic.wins[0]
        extra = known.report | {"auction_id": "extra", "price_cpm": 1}
        with Caller(service.port) as caller:
            caller.insist("POST", "/v1/spend", extra)
        with pytest.raises(Failed, match="the ledger has"):
            traffic.reconcile()

        traffic.wins.append(known._replace(report=extra))
        traffic.wins.append(known._replace(report=extra | {"auction_id": "never booked"}))
        with pytest.raises(Failed, match="1 acknowledged wins were lost"):
            traffic.reconcile()
