import pytest

from tests.pacing_core.traces.test_formats import CLEAN, HEADER, ROWS

BY_NUMBER = {"timestamp_column": "1", "value_column": "2", "price_column": "3"}


@pytest.mark.parametrize("delimiter", "^~\x01\x1f þ¦§]\\#*=&!")
def test_any_character_may_be_the_delimiter(read, delimiter):
    text = CLEAN.replace(",", delimiter)
    assert read("Auctions in March, by hour\n" + text) == ROWS
    assert read(text.encode("cp1252")) == ROWS
    assert read(text.partition("\n")[2], **BY_NUMBER) == ROWS
    quoted = text.replace("\n", f'{delimiter}"a{delimiter}b"\n')
    assert read(quoted) == read(quoted.replace('b"', 'b\n"')) == ROWS


@pytest.mark.parametrize("delimiter", ":-_/")
def test_under_a_header_so_may_one_that_times_hold(read, delimiter):
    assert read((HEADER + "1772445600,2.13,0\n").replace(",", delimiter)) == ROWS[:1]


def test_a_delimiter_inside_a_cell_is_refused_and_not_misread(refusal):
    text = "timestamp value price\n2026-03-02 10:00:00 2 1\n"
    assert "line 2 has 4 cells but the header has 3" in refusal(text)
    assert "value is missing" in refusal("timestamp value price id\n1772445600  1 7\n")


def test_a_missing_column_is_named_whatever_the_delimiter(refusal):
    message = refusal(CLEAN.replace(",", "^").replace("price", "cost"))
    assert "no column is named 'price': the header seems to be 'timestamp', 'value'," in message
