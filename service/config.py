"""The service's options. Each is also a `PACER_*` environment variable."""

import ipaddress
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from pacing_core.errors import InputError

MIN_SIGNING_KEY_CHARS = 16
MAX_REMEMBER_S = 7 * 86_400
DEFAULT_KEY_PREFIX = "pacer"
DEMO_KEY = "demo-only-key"  # docker-compose.yml's default, and so known to all

Role = Literal["api", "bid", "read"]  # everything; bidding and reporting; reading


class Config(BaseSettings):
    """The options of one service, which all its workers share."""

    model_config = SettingsConfigDict(env_prefix="PACER_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65_535)
    workers: int = Field(1, ge=1, le=256)
    redis_url: str | None = Field(None, repr=False)
    # No colon or brace, so that no prefix's keys can be another's or change a Cluster slot.
    key_prefix: str = Field(DEFAULT_KEY_PREFIX, pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")
    data_dir: Path = Path("pacer-data")
    fsync: Literal["everysec", "always"] = "everysec"
    wait_replicas: int = Field(0, ge=0, le=16)
    remember_seconds: int = Field(6 * 3600, ge=1, le=MAX_REMEMBER_S)
    journal_size: int = Field(250_000, ge=0, le=100_000_000)
    drain_seconds: int = Field(1, ge=0, le=600)
    keep_alive_seconds: int = Field(75, ge=1, le=86_400)
    nightly: bool = True
    traces: Path | None = None
    metrics_campaigns: int = Field(500, ge=0, le=10_000)
    public_url: str | None = Field(None, pattern=r"^https?://[^\s?#]+$")
    min_to_win_macro: bool = True
    allow_no_key: bool = False
    # Secrets have no flag: a command line is visible to every user of the machine.
    api_key: SecretStr | None = None
    bid_key: SecretStr | None = None
    read_key: SecretStr | None = None
    # Each works as well while its clients change over. A key may hold a comma, so there is no list.
    api_key_old: SecretStr | None = None
    bid_key_old: SecretStr | None = None
    read_key_old: SecretStr | None = None
    signing_keys: SecretStr | None = None

    @field_validator("api_key", "bid_key", "read_key", "api_key_old", "bid_key_old", "read_key_old")
    @classmethod
    def _key_is_not_blank(cls, key: SecretStr | None) -> SecretStr | None:
        if key is not None and not key.get_secret_value().strip():
            raise ValueError("is blank")
        return key

    @field_validator("signing_keys")
    @classmethod
    def _keys_are_long(cls, keys: SecretStr | None) -> SecretStr | None:
        if keys and min(map(len, _split(keys))) < MIN_SIGNING_KEY_CHARS:
            raise ValueError(f"each key needs at least {MIN_SIGNING_KEY_CHARS} characters")
        return keys

    @property
    def allocations_remember_seconds(self) -> int:
        """An hour unless it is set: a retry comes far sooner than a billing notice may."""
        return self.remember_seconds if "remember_seconds" in self.model_fields_set else 3600

    @property
    def keys_by_role(self) -> dict[Role, list[str]]:
        secrets: dict[Role, list[SecretStr | None]] = {
            "api": [self.api_key, self.api_key_old],
            "bid": [self.bid_key, self.bid_key_old],
            "read": [self.read_key, self.read_key_old],
        }
        return {
            role: [key.get_secret_value().strip() for key in keys if key]
            for role, keys in secrets.items()
        }

    @property
    def signing_key_list(self) -> list[bytes]:
        return [key.encode() for key in _split(self.signing_keys)] if self.signing_keys else []

    @property
    def on_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


def _split(keys: SecretStr) -> list[str]:
    return [key.strip() for key in keys.get_secret_value().split(",")]


def load_config(**flags: Any) -> Config:
    """Flags that were given win over the environment."""
    try:
        return Config(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        raise InputError(
            f"{name.replace('_', '-')} (PACER_{name.upper()}): {fault['msg']}"
        ) from None
