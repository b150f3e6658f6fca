import pytest

from pacing_core.traces import delimited

TEN_UTC = 1773482400  # 2026-03-14T10:00:00Z


def with_times(*times):
    return "timestamp\tvalue\tprice\n" + "".join(f"{t}\t{n}\t1\n" for n, t in enumerate(times))


def with_prices(*prices, delimiter="\t"):
    rows = [("timestamp", "value", "price"), *((str(TEN_UTC), "1", price) for price in prices)]
    return "\n".join(map(delimiter.join, rows))


@pytest.fixture(autouse=True, params=[1, 2**20], ids=["a batch a row", "one batch"])
def batch_size(request, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARS", request.param)


ZONED = [
    "2026-03-14T10:00:00Z",
    "2026-03-14T15:45:00.000+05:45",
    "2026-03-14 07:00:00-03",
    "2026-03-14 10:00:00 UTC",
    "2026-03-14 11:00:00 +0100 CET",
    "2026-03-14 11:00 GMT+1",
    "2026-03-14T11:00:00+01:00[Europe/Vienna]",
    "Sat, 14 Mar 2026 10:00:00 GMT",
    "14/Mar/2026:10:00:00 +0000",
    "20260314T100000Z",
    "1773482400",
    "1773482400,0",
    "1,773,482,400",
    "1773482400000",
    "1773482400000000",
    "1773482400000000000",
]
NAIVE = [
    "2026-03-14 10:00:00",
    "2026/3/14 10:00",
    "3/14/2026 10:00:00\u202fAM",
    "14/03/26 10:00",
    "14-03-26 10:00:00",
    "14.03.2026, 10:00:00,000",
    "March 14, 2026 at 10:00 am",
    "14-Mar-26 10:00",
    "20260314100000",
    "20260314100000000",
    "46095.4166666667",
    "46095,4166666667",
]


@pytest.mark.parametrize("time", ZONED + NAIVE)
def test_the_zone_option_moves_naive_times_only(read, time):
    assert read(with_times(time))[0][0] == TEN_UTC
    shift = 3 * 3600 if time in NAIVE else 0
    assert read(with_times(time), timezone="America/Sao_Paulo")[0][0] == TEN_UTC + shift


def test_notations_may_be_mixed(read):
    times = [time for time in ZONED + NAIVE if not time.startswith("3/")]
    assert [row[0] for row in read(with_times(*times))] == [TEN_UTC] * len(times)


def test_twelve_hour_clocks_and_bare_midnights(read):
    rows = read(with_times("3/14/2026", "3/14/2026 12:30 AM", "3/14/2026 12:30 PM"))
    assert [(row[0] - TEN_UTC) / 3600 + 10 for row in rows] == [0, 0.5, 12.5]


@pytest.mark.parametrize(
    "time",
    ["0", "NaN", "10:00:00", "2026-02-30 10:00", "2026-03-14 25:00", "2026-03-14 10:00 IST"],
)
def test_what_is_not_a_time_is_refused(refusal, time):
    assert f"line 3: timestamp {time!r} is not a time" in refusal(with_times(TEN_UTC, time))


def test_times_that_lost_their_precision_are_refused(refusal):
    assert "rounded by a spreadsheet" in refusal(with_times("1.77348E+12"))
    assert "no time of day" in refusal(with_times("2026-03-14", "2026-03-14"))


def test_an_ambiguous_date_needs_the_option_or_a_telling_row(read, refusal):
    third_of_april, fourth_of_march = TEN_UTC + 20 * 86400, TEN_UTC - 10 * 86400
    date = "03/04/2026 10:00"
    assert refusal(with_times(date)) == (
        f"line 2: timestamp {date!r} can be read two ways; "
        "set date_order (--date-order) to dmy or mdy"
    )
    assert read(with_times(date), date_order="dmy")[0][0] == third_of_april
    assert read(with_times(date), date_order="mdy")[0][0] == fourth_of_march
    assert read(with_times("26/03/04 10:00"), date_order="ymd")[0][0] == fourth_of_march
    assert read(with_times(date, "13/04/2026 10:00"))[0][0] == third_of_april
    assert read(with_times(date, "03/13/2026 10:00"))[0][0] == fourth_of_march
    assert "on line 2" in refusal(with_times("13/04/2026 10:00", "04/13/2026 10:00"))


def test_a_repeated_hour_is_told_apart_by_the_order_of_rows(read, refusal):
    times = [f"2026-10-25 {clock}" for clock in ("01:50", "02:10", "02:50", "02:10", "03:10")]
    for written in (times, times[::-1]):
        rows = read(with_times(*written), timezone="Europe/Vienna")
        assert [(row[0] - rows[0][0]) / 60 for row in rows] == [0, 20, 60, 80, 140]
    assert "came twice" in refusal(with_times(*sorted(times)), timezone="Europe/Vienna")


def test_a_skipped_hour_is_refused(refusal):
    message = refusal(with_times("2026-03-29 02:30"), timezone="Europe/Vienna")
    assert message.startswith("line 2: 2026-03-29T02:30:00 does not exist in Europe/Vienna")


@pytest.mark.parametrize(
    ("cells", "prices"),
    [
        (["1.234", "0"], [1.234, 0]),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["0,234"], [0.234]),
        (["1 234,5", "1.234,5", "1.234"], [1234.5, 1234.5, 1234]),
        (["1'234.5", "2.5e-1", "+.5"], [1234.5, 0.25, 0.5]),
        (["$2.13", "$ 1,234.00"], [2.13, 1234]),
        (["2,13\xa0EUR"], [2.13]),
    ],
)
def test_the_whole_file_settles_the_decimal_mark(read, cells, prices):
    assert [row[2] for row in read(with_prices(*cells))] == prices


def test_an_ambiguous_number_needs_the_option(read, refusal):
    for text in (with_prices("1,234"), with_prices("1.234", delimiter=";")):
        assert "set decimal_mark" in refusal(text)
        prices = {read(text, decimal_mark=mark)[0][2] for mark in ("point", "comma")}
        assert prices == {1.234, 1234}


@pytest.mark.parametrize(
    "price", ["NaN", "inf", "-1", "-1,5", "1e10", "1e999", "1,2,3", "5%", "$", "1$2", "9" * 200]
)
def test_what_is_not_an_amount_is_refused(refusal, price):
    assert refusal(with_prices("1", price)).startswith(f"line 3: price '{price[:50]}")


def test_mixed_marks_and_currencies_are_refused(refusal):
    assert "same way as '2.5' on line 2" in refusal(with_prices("2.5", "2,5"))
    assert "use one currency" in refusal(with_prices("$2", "€2"))


@pytest.mark.parametrize(
    ("unit", "cell"),
    [
        ("per_impression", "0.00213"),
        ("micros", "2130"),
        ("cpm_micros", "2130000"),
        ("nanos", "2130000"),
        ("cpm_nanos", "2130000000"),
    ],
)
def test_units_convert_exactly(read, unit, cell):
    text = f"timestamp,value,price\n{TEN_UTC},{cell},{cell}"
    assert read(text, price_unit=unit) == [(TEN_UTC, 2.13, 2.13)]
    text = f"timestamp,value,price\n{TEN_UTC},4,{cell}"
    assert read(text, price_unit=unit, value_unit="cpm") == [(TEN_UTC, 4, 2.13)]
