"""The service's settings. Each can be given as an environment variable METROMPC_<NAME>."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    HttpUrl,
    SecretStr,
    ValidationError,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict, SettingsError

from metrompc.models.errors import InputError

DEFAULT_NETWORK = "default"
DEFAULT_STORE = "sqlite:///metrompc.sqlite"


def _fits_a_header(key: SecretStr) -> SecretStr:
    text = key.get_secret_value().strip()
    if not (text and text.isascii() and text.isprintable()):
        raise ValueError("a key must be printable ASCII")
    return SecretStr(text)


def _is_a_web_address(url: str) -> str:
    try:
        HttpUrl(url)
    except ValidationError:
        raise ValueError("write a feed's URL like https://HOST/PATH") from None
    return url


def _as_browsers_send(origin: str) -> str:
    with suppress(ValidationError):
        url = HttpUrl(origin)
        if url.path == "/" and not (url.query or url.fragment or url.username or "*" in origin):
            return str(url).removesuffix("/")
    raise ValueError("write origins like https://HOST or http://HOST:PORT, with commas between")


def _split(origins: object) -> object:
    """A list with commas, or one in JSON as the other settings have."""
    if not isinstance(origins, str):
        return origins
    return json.loads(origins) if origins.startswith("[") else origins.replace(",", " ").split()


_Origins = Annotated[
    tuple[Annotated[str, AfterValidator(_as_browsers_send)], ...], NoDecode, BeforeValidator(_split)
]
_Key = Annotated[SecretStr, AfterValidator(_fits_a_header)]
_HeaderName = Annotated[str, Field(pattern=r"^[A-Za-z0-9!#$%&'*+.^_`|~-]+$")]


class Feed(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    url: Annotated[str, AfterValidator(_is_a_web_address)] = Field(repr=False)
    headers: dict[_HeaderName, _Key] | None = None
    """Absent, `feed_headers` are sent."""


def _as_feed(feed: object) -> object:
    return {"url": feed} if isinstance(feed, str) else feed


_Feeds = Annotated[list[Annotated[Feed, BeforeValidator(_as_feed)]], Field(min_length=1)]


class UploadLimits(BaseSettings):
    """What reading one upload may take. New York's feed takes a third of this memory."""

    model_config = SettingsConfigDict(
        env_prefix="METROMPC_", env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    max_upload_memory_bytes: int = Field(default=1_500_000_000, ge=1)
    max_upload_s: float = Field(default=120, gt=0)


class Config(UploadLimits):
    scenario: Path | None = None
    store: str = Field(default=DEFAULT_STORE, repr=False)
    controller: str | None = None
    solver: Literal["auto", "cbc", "highs"] | None = None
    deadline_s: float | None = Field(default=None, gt=0, le=3600)
    workers: int | None = Field(default=None, ge=1)
    scheduler: str | None = None

    api_key: _Key | None = None
    read_key: _Key | None = None
    allowed_origins: _Origins = ()
    """With no key, pages from these may write, besides the service's own on loopback."""

    feeds: dict[str, _Feeds] = Field(default={}, repr=False)
    """GTFS-Realtime feeds to poll, by network. Each is a URL, or a URL with its own headers."""
    feed_headers: dict[str, _Key] = {}
    poll_s: float | None = Field(default=None, gt=0)

    history_steps: int = Field(default=1000, ge=1)
    max_networks: int = Field(default=20, ge=0)
    max_body_bytes: int = Field(default=4_000_000, ge=1)
    max_upload_bytes: int = Field(default=50_000_000, ge=1)
    requests_per_s: float = Field(default=250, gt=0)

    @property
    def control(self) -> dict[str, Any]:
        """What replaces each scenario's own `[control]` settings, where it is not None."""
        return {"controller": self.controller, "solver": self.solver, "deadline_s": self.deadline_s}

    def headers_for(self, feed: Feed) -> dict[str, str]:
        headers = self.feed_headers if feed.headers is None else feed.headers
        return {name: value.get_secret_value() for name, value in headers.items()}

    @property
    def hosts_sharing_headers(self) -> list[str]:
        """Those that are sent `feed_headers`, each with its port if the URL gives one."""
        urls = (feed.url for feeds in self.feeds.values() for feed in feeds if feed.headers is None)
        hosts = {urlsplit(url).netloc.rpartition("@")[2].lower() for url in urls}
        return sorted(hosts) if self.feed_headers else []

    @property
    def keyless(self) -> bool:
        return self.api_key is None and self.read_key is None


def read_config(**options: Any) -> Config:
    """The environment's settings, under those of `options` that are not None."""
    given = {name: value for name, value in options.items() if value is not None}
    try:
        return Config(**given)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        where = name if name in given else f"METROMPC_{name.upper()}"
        raise InputError(f"{where}: {first['msg'].removeprefix('Value error, ')}") from None
    except SettingsError:
        raise InputError("METROMPC_FEEDS and METROMPC_FEED_HEADERS must be JSON objects") from None
