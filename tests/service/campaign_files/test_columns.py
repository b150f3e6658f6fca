"""A file's columns follow the settings' model, whatever is added to it."""

from typing import Literal

import pytest
from pydantic import BaseModel, Field, StrictBool, StrictFloat, StrictInt

from pacing_core.errors import InputError
from service.budgets.settings import CampaignSettings
from service.campaign_files import columns
from service.campaign_files.entries import FileOptions
from service.campaign_files.lists import write_list
from service.campaign_files.reader import read_campaigns
from service.fields import Amount


class Cap(BaseModel):
    impressions: StrictInt
    hours: StrictFloat


class Extended(CampaignSettings):
    yearly_budget: Amount | None = None
    mood: Literal["calm", "very_keen"] = "calm"
    ratio: StrictFloat | None = None
    rounds_up: StrictBool = False
    frequency_caps: list[Cap] = Field([])


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(columns, "CampaignSettings", Extended)

    def read(text):
        (tmp_path / "file").write_text(text)
        [entry] = read_campaigns(tmp_path / "file", FileOptions(), pytest.fail)
        del entry.fields["id"]
        return Extended(daily_budget=1, **entry.fields).model_dump(include=set(entry.fields))

    return read


CAPS = [{"impressions": 3, "hours": 24}, {"impressions": 10, "hours": 168}]


@pytest.mark.parametrize(
    "text",
    [
        "ID;Yearly budget;Mood;Ratio;Rounds up;Frequency caps\n"
        'a;1.200,50;Very keen;2,5;Yes;"3/24h; 10/7d"',
        "{id: a, yearly_budget: 1200.5, mood: very_keen, ratio: 2.5, rounds_up: true,"
        " frequency_caps: [{impressions: 3, hours: 24}, {impressions: 10, hours: 168}]}",
    ],
    ids=["csv", "yaml"],
)
def test_a_new_setting_is_read_by_its_type(read, text):
    expected = {"yearly_budget": 1200.5, "mood": "very_keen", "ratio": 2.5, "rounds_up": True}
    assert read(text) == expected | {"frequency_caps": CAPS}


def test_frequency_caps_have_a_notation(read):
    def caps(cell):
        return read(f"id,frequency_caps\na,{cell}")["frequency_caps"]

    assert write_list("frequency_caps", caps("3 per day; 10/1w; 1/0.5h")) == "3/24h; 10/7d; 1/0.5h"
    assert caps("none") == []
    with pytest.raises(InputError, match="line 2: frequency_caps: '3/24' is not like 3/24h"):
        caps("3/24")
