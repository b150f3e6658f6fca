import io

import polars as pl
import pytest

from pacing_core.traces import delimited
from tests.pacing_core.traces.test_formats import as_parquet, as_xlsx

LOG = "timestamp,value,bid,price\n1772445602,5,2.5,\n1772445600,4,2,1.5\n1772445601,3,,0\n"
FRAME = pl.read_csv(io.StringIO(LOG))
SAVED = {
    "csv": LOG,
    "read by the csv module": LOG.replace("price\n", "price\n \n"),
    "short row": LOG.replace("2.5,", "2.5"),
    "decimal commas": LOG.replace(",", ";").replace(".", ","),
    **{null: LOG.replace("2.5,", f"2.5,{null}") for null in ("NULL", r"\N", "NaN", "NA")},
    "json lines": FRAME.write_ndjson(),
    "json without nulls": FRAME.write_ndjson()
    .replace(',"price":null', "")
    .replace('"bid":null,', ""),
    "parquet": as_parquet(FRAME),
    "parquet with NaN": as_parquet(FRAME.fill_null(float("nan"))),
    "xlsx": as_xlsx(log=[FRAME.columns, *FRAME.rows()]),
}


@pytest.mark.parametrize("block_chars", [1, 2**20])
@pytest.mark.parametrize("name", SAVED)
def test_a_row_with_a_bid_and_no_price_was_lost(load, name, block_chars, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARS", block_chars)
    trace = load(SAVED[name])
    assert trace.price_cpm.tolist() == [1.5, 0, 2.5]
    assert trace.outbid.tolist() == [False, False, True]


def test_a_bid_has_the_unit_of_prices_and_may_have_another_name(load, refusal):
    log = "timestamp,value,offer,price\n1772445600,4,2000,\n1772445601,4,2000,900\n"
    trace = load(log, bid_column="offer", price_unit="micros", value_unit="cpm", sample_rate=0.01)
    assert (trace.price_cpm[0], trace.outbid[0], trace.sample_rate) == (2, True, 0.01)
    assert "bid_column" in refusal(log)
    assert "'ofer' does not" in refusal(log, bid_column="ofer")


def test_bids_matter_only_where_a_price_is_missing(load, refusal):
    assert load("timestamp,value,bid,price\n1772445600,4,a7f3,1\n").outbid is None
    assert load("timestamp,bid,price\n1772445600,4,1\n", value_column="bid").outbid is None
    assert "no row has a price" in refusal("timestamp,value,bid,price\n1772445600,4,2,\n")
    assert "line 2: bid 'a7f3'" in refusal(LOG.replace("2.5", "a7f3"))
    assert "line 2: price is missing" in refusal(LOG.replace("2.5", ""))
