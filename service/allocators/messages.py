"""The bodies of `POST /v1/allocate`. Typed dicts, which validate faster than models."""

from functools import partial
from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field, GetPydanticSchema, with_config
from pydantic_core import core_schema
from typing_extensions import TypedDict

from service.fields import MAX_CAPACITY

MAX_OPTIONS = 1_000
MAX_REWARD = 1e30

# Control characters are left out so that a name is the same to Python, JSON and Lua.
Name = Annotated[str, Field(min_length=1, max_length=128, pattern=r"^[^\x00-\x1f]*$")]
# For a dict keyed by Name: its schema would otherwise allow the keys that miss the pattern.
ONLY_NAMES = Field(json_schema_extra={"additionalProperties": False})


def _number_up_to(most: float) -> GetPydanticSchema:
    """A number or a decimal string, never true or false. Checked with no call into Python."""
    number = partial(core_schema.float_schema, ge=0, le=most, allow_inf_nan=False)
    text = core_schema.str_schema(strict=True, pattern=r"^[0-9]+(\.[0-9]+)?$")
    return GetPydanticSchema(
        lambda *_: core_schema.union_schema(
            [number(strict=True), core_schema.chain_schema([text, number()])],
            mode="left_to_right",
            custom_error_type="bad_number",
            custom_error_message=f"should be a number from 0 to {most:g}",
        )
    )


Reward = Annotated[float, _number_up_to(MAX_REWARD)]
Use = Annotated[float, _number_up_to(MAX_CAPACITY)]


@with_config(ConfigDict(extra="forbid"))
class Option(TypedDict):
    """One way to serve a request."""

    id: Name
    reward: Reward
    uses: Annotated[dict[Name, Use], ONLY_NAMES, Field(description="Amount by resource.")]


def _distinct(options: list[Option]) -> list[Option]:
    if len({option["id"] for option in options}) < len(options):
        raise ValueError("each option needs an id of its own")
    return options


@with_config(ConfigDict(extra="forbid"))
class AllocateRequest(TypedDict):
    """Asks which option to take."""

    allocator_id: Annotated[str, Field(min_length=1, max_length=128)]
    request_id: Annotated[str, Field(min_length=1, max_length=256)]
    options: Annotated[list[Option], Field(max_length=MAX_OPTIONS), AfterValidator(_distinct)]


class AllocateReply(TypedDict):
    """The option's id, or null."""

    choice: str | None
