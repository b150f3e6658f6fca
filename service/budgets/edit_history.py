"""The latest edits of a campaign or an account. They are stored with the edit itself."""

from datetime import UTC, datetime
from typing import Any

from pydantic import BaseModel, Field, TypeAdapter

from service.budgets.settings import CampaignSettings

FIELD = "changes"
MOST_EDITS = 100
MOST_BYTES = 64 * 1024


class FieldChange(BaseModel):
    """One setting, before and after."""

    old: Any
    new: Any


class SettingsChange(BaseModel):
    """One edit."""

    time: datetime
    fields: dict[str, FieldChange]


class EditHistory(BaseModel):
    """The edits that are kept."""

    changes: list[SettingsChange] = Field(description="Newest first.")


_STORED = TypeAdapter(list[SettingsChange])


def read_history(stored: bytes | None) -> EditHistory:
    return EditHistory(changes=_STORED.validate_json(stored or b"[]"))


def with_edit(
    stored: bytes | None, old: CampaignSettings, new: CampaignSettings, now_s: float
) -> bytes:
    before, after = old.model_dump(mode="json"), new.model_dump(mode="json")
    fields = {
        name: FieldChange(old=before[name], new=after[name])
        for name in after
        if getattr(old, name) != getattr(new, name)
    }
    latest = SettingsChange(time=datetime.fromtimestamp(now_s, UTC), fields=fields)
    changes = [latest, *read_history(stored).changes][:MOST_EDITS]
    while len(packed := _STORED.dump_json(changes)) > MOST_BYTES and len(changes) > 1:
        changes.pop()
    return packed
