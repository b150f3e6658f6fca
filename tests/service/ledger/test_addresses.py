from service.ledger import addresses
from service.ledger.addresses import Address, Addresses
from service.ledger.keys import BudgetRef, Keys


def test_each_new_address_pushes_out_only_the_oldest(monkeypatch):
    each = [Address(Keys(), BudgetRef("campaign", str(n), "acme")) for n in range(10)]
    monkeypatch.setattr(addresses, "MOST_BYTES", 4 * each[0].size_bytes)
    known = Addresses()
    for address in [*each, each[-1]]:
        known.add(address)
    assert [known.get(str(n)) for n in range(10)] == [None] * 6 + each[6:]
    assert list(each[0].keys) == Keys().with_account(each[0].ref)
