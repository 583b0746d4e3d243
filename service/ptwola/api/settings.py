"""The operator's settings. Each is a `PTWOLA_*` variable and a flag of `ptwola serve`."""

import ipaddress
import math
import re
import sys
from contextlib import suppress
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict
from websockets.exceptions import InvalidURI
from websockets.uri import parse_uri

_MIB = 2**20
_GIB = 2**30
_SESSIONS_PER_WORKER = 1000
_JOBS_PER_WORKER = 2
_ORIGIN = re.compile(r"\*|null|[a-z][a-z0-9+.-]*://[^/\s*]+")


def split_address(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port and parts.netloc == address and "@" not in address:
            return parts.hostname, parts.port
    raise ValueError("is not a host and a port; write it like bot:9092 or [::1]:9092")


class Settings(BaseSettings):
    """Limits on numbers of things hold for the whole service, however many workers it has."""

    model_config = SettingsConfigDict(
        env_prefix="PTWOLA_", env_ignore_empty=True, frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )

    host: str = Field(default="127.0.0.1", description="Address to listen on")
    port: int = Field(default=8000, ge=0, le=65535, description="Port to listen on; 0 picks a free one")
    workers: int = Field(default=1, ge=1, le=256, description="Processes; use one for each core")
    drain_s: float = Field(default=25, ge=0, description="Time that running work gets after SIGTERM")
    reserved_bytes: int = Field(default=0, ge=0, description="Accepted, but has no effect")
    log_level: Literal["debug", "info", "warning", "error"] = Field(default="info", description="Least level logged")

    api_keys: Annotated[tuple[SecretStr, ...], NoDecode] = Field(
        default=(), description="Keys that open /v1, comma-separated; none leaves it open"
    )
    allowed_origins: Annotated[tuple[str, ...], NoDecode] = Field(
        default=(), description="Other sites whose pages may call the service, comma-separated, or *"
    )
    trusted_proxies: Annotated[tuple[str, ...], NoDecode] = Field(
        default=(),
        description="Networks whose X-Forwarded-For is believed, comma-separated, or * (default: loopback)",
    )

    twilio_upstream: str | None = Field(default=None, description="ws:// URL of the bot that Twilio's calls go on to")
    twilio_auth_token: SecretStr | None = Field(default=None, description="The token that Twilio signs with")
    twilio_public_url: str | None = Field(
        default=None, description="The relay's wss:// URL as Twilio dials it (default: from the Host header)"
    )
    audiosocket_host: str = Field(default="127.0.0.1", description="Address to listen on for AudioSocket")
    audiosocket_port: int | None = Field(default=None, ge=0, le=65535, description="Port to listen on for AudioSocket")
    audiosocket_upstream: str | None = Field(default=None, description="HOST:PORT of the bot that its calls go on to")
    relay_options: str = Field(default="", description="Canceller options of relayed calls, written as a URL's query")
    upstream_timeout_s: float = Field(default=3, gt=0, description="Time a relay's bot has to take a call or a message")

    max_load: float = Field(default=0.8, gt=0, description="Share of a worker's core that its live calls may need")
    max_memory_bytes: int | None = Field(
        default=None, ge=1, description="Memory of all sessions, jobs and queries (default: from the memory limit)"
    )
    max_disk_bytes: int | None = Field(
        default=None, ge=1, description="Temporary files of all jobs (default: from the free space)"
    )
    max_sessions: int | None = Field(
        default=None, ge=1, description=f"Live sessions (default: {_SESSIONS_PER_WORKER} a worker)"
    )
    max_total_cost: float | None = Field(default=None, gt=0, description="Summed cost of the live sessions")
    max_cost: float = Field(default=100, gt=0, description="Cost of one configuration; a default 16 kHz call is 1")
    max_state_bytes: int = Field(default=64 * _MIB, ge=1, description="Memory of one canceller, or one far-end queue")
    max_channels: int = Field(default=16, ge=1, description="Channels of one signal")
    max_message_bytes: int = Field(default=16 * _MIB, ge=1, description="One WebSocket message")
    max_unread_bytes: int = Field(default=16 * _MIB, ge=0, description="Replies held for a session before it is slowed")
    max_far_ahead_s: float = Field(default=60, gt=0, description="Far end queued in the tagged layout")
    idle_timeout_s: float = Field(default=60, gt=0, description="Time a session may go without a message")

    max_upload_bytes: int = Field(default=8 * _GIB, ge=1, description="Body of one /v1/cancel request")
    max_samples: int = Field(default=1_500_000_000, ge=1, description="Decoded samples of one file, over all channels")
    max_file_jobs: int | None = Field(
        default=None, ge=1, description=f"File jobs being processed (default: {_JOBS_PER_WORKER} a worker)"
    )
    max_waiting_jobs: int = Field(default=32, ge=0, description="Further file jobs: uploading, waiting or replying")

    max_query_bytes: int = Field(default=8 * _MIB, ge=1, description="Body of one theory query")
    max_query_s: float = Field(default=5, gt=0, description="Estimated CPU time of one theory query")
    max_queries: int | None = Field(
        default=None, ge=1, description=f"Theory queries being computed (default: {_JOBS_PER_WORKER} a worker)"
    )
    max_waiting_queries: int = Field(default=32, ge=0, description="Further theory queries")

    read_timeout_s: float = Field(default=30, gt=0, description="Time for a request's headers, or a pause in its body")
    min_upload_bytes_per_s: float = Field(default=4096, gt=0, description="Pace that a request's body must keep up")
    write_timeout_s: float = Field(default=30, gt=0, description="Time a client may leave its replies unread")

    @field_validator("api_keys", "allowed_origins", "trusted_proxies", mode="before")
    @classmethod
    def _split_commas(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        items = [item.strip() for item in value.split(",") if item.strip()]
        if value and not items:
            raise ValueError("holds only separators; give values, or leave it unset")
        return items

    @field_validator("allowed_origins")
    @classmethod
    def _normalise_origins(cls, origins: tuple[str, ...]) -> tuple[str, ...]:
        origins = tuple(origin.lower().rstrip("/") for origin in origins)
        for origin in origins:
            if not _ORIGIN.fullmatch(origin):
                raise ValueError(f"{origin!r} is not an origin; write it like https://app.example.com")
        return origins

    @field_validator("trusted_proxies")
    @classmethod
    def _check_networks(cls, proxies: tuple[str, ...]) -> tuple[str, ...]:
        if "*" in proxies:
            return ("*",)
        try:
            return tuple(str(ipaddress.ip_network(proxy)) for proxy in proxies)
        except ValueError as error:
            raise ValueError(f"{error}; write it like 10.1.2.3 or 10.0.0.0/8") from None

    @field_validator("workers")
    @classmethod
    def _check_platform(cls, workers: int) -> int:
        if workers > 1 and sys.platform == "win32":
            raise ValueError("Windows runs only one; start several services on different ports, behind a proxy")
        return workers

    @field_validator("twilio_upstream", "twilio_public_url")
    @classmethod
    def _check_websocket_url(cls, url: str | None) -> str | None:
        if url is not None:
            try:
                parse_uri(url)
            except (InvalidURI, ValueError):
                raise ValueError("is not a WebSocket's URL; write it like wss://example.com/path") from None
        return url

    @field_validator("audiosocket_upstream")
    @classmethod
    def _check_address(cls, address: str | None) -> str | None:
        if address is not None:
            split_address(address)
        return address

    @model_validator(mode="after")
    def _check_audiosocket(self) -> Self:
        if (self.audiosocket_port is None) != (self.audiosocket_upstream is None):
            raise ValueError("audiosocket_port and audiosocket_upstream go together; give both, or neither")
        if self.audiosocket_upstream:
            host, port = split_address(self.audiosocket_upstream)
            if port == self.audiosocket_port and host in (self.audiosocket_host, "localhost", "127.0.0.1"):
                raise ValueError("audiosocket_upstream: that is the relay itself; give the bot's address")
        return self

    @property
    def session_limit(self) -> int:
        return self.max_sessions or _SESSIONS_PER_WORKER * self.workers

    @property
    def total_cost_limit(self) -> float:
        return self.max_total_cost or math.inf

    @property
    def file_job_limit(self) -> int:
        return self.max_file_jobs or _JOBS_PER_WORKER * self.workers

    @property
    def query_limit(self) -> int:
        return self.max_queries or _JOBS_PER_WORKER * self.workers
