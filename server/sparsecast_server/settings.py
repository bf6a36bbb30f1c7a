"""Everything that an operator can set, by flag, environment variable or TOML file."""

import os
import re
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from sparsecast.arguments import bit_rate
from sparsecast.encoding.config import DEFAULT_MAX_DELAY, MAX_DELAY, MIN_DELAY
from sparsecast.encoding.live import Quality
from sparsecast.look import MAX_PIXELS
from sparsecast_client.protocol import StreamError, check_name
from sparsecast_kernels.formats import NEWEST

from .settings_file import BACKSLASH_HINT, read_toml


class SettingsError(ValueError):
    """A setting is unknown or wrong. The message never repeats its value, which may be a secret."""


def _about(description: str, default: Any = None, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


def _checked_path(text: str) -> str:
    """Returns it with ~ expanded, which no shell has done in a file or after NAME=."""
    if not text.strip():
        raise ValueError("it is empty; give a path, or leave the setting out")
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError(f"it has a control character, as from \\n or \\t; {BACKSLASH_HINT}")
    return os.path.expanduser(text)


class Tokens(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    publish_token: str | None = _about("Token needed to publish.", min_length=1, repr=False)
    watch_token: str | None = _about(
        "Token needed to watch, list or measure.", min_length=1, repr=False
    )
    control_token: str | None = _about(
        "Token needed to send input; it also opens watching.", min_length=1, repr=False
    )


class Settings(Tokens):
    host: str = _about("Address to listen on.", "127.0.0.1", min_length=1)
    port: int = _about("Port to listen on; 0 picks a free one.", 8000, ge=0, le=65535)
    demo: bool = _about("Serve a generated stream named demo.", False)
    source: dict[str, str] = _about(
        "NAME=SOURCE: a camera's number, an RTSP or HTTP URL, or a file.", {}, repr=False
    )
    source_ca: Path | None = _about("A PEM certificate to trust for HTTPS or RTSPS sources.")
    audio: bool = _about("Take the sources' sound too.", False)
    microphone: dict[str, str] = _about("NAME=DEVICE: the microphone for a source's sound.", {})

    qp: float | None = _about(
        "Quality, 0 (best) to 51; 27 under a ceiling by default.", ge=0, le=51
    )
    bitrate: float | None = _about("Bits per second, such as 800k. With --qp it is the ceiling.")
    max_delay: float = _about(
        "Seconds that a packet may wait on a link of exactly the bit rate.",
        float(DEFAULT_MAX_DELAY),
        ge=MIN_DELAY,
        le=MAX_DELAY,
    )
    preset: Literal["fast", "realtime", "quality"] = _about(
        "Encoder effort. Unless it is given, it falls when the encoder cannot keep up.", "realtime"
    )
    solver: Literal["omp", "mpgbp"] = _about("Pursuit.", "omp")
    dictionary: str = _about("A shipped name or a .spd file.", "default")
    format_version: int = _about(
        "The newest format to send and record; 1 and 2 are for old readers.",
        NEWEST,
        ge=1,
        le=NEWEST,
    )
    backend: Literal["auto", "cpu", "cuda", "reference"] = _about("Where to encode.", "auto")
    threads: int = _about(
        "CPU threads per encoder. Unless it or --preset is given, it rises with the load.", 1, ge=1
    )

    record: Path | None = _about("Record every stream under this folder.")
    record_when: Literal["always", "motion", "data", "sound", "asked"] = _about(
        "What starts a recording. A program's call always does.", "always"
    )
    pre_roll: float = _about("Seconds that are recorded before what starts it.", 5, ge=0, le=300)
    post_roll: float = _about("Seconds that are recorded after that has ended.", 5, ge=0, le=86400)
    history: float = _about(
        "Seconds of every stream to keep in memory, for rewinding.", 0, ge=0, le=86400
    )
    segment_seconds: float = _about("Length of a recorded file.", 60, gt=0)
    keep_hours: float | None = _about("Delete recordings older than this.", gt=0)
    keep_gigabytes: float | None = _about("Delete the oldest recordings beyond this size.", gt=0)

    open: bool = _about("Do not generate tokens on an address that others can reach.", False)
    streams: dict[str, Tokens] = _about("Tokens for single streams.", {})
    allow_host: list[str] = _about("A further name that the server is reached by.", [])
    allow_origin: list[str] = _about(
        "A site, such as https://example.org, that may embed streams.", []
    )
    tls_cert: Path | None = _about("Serve HTTPS with this PEM certificate.")
    tls_key: Path | None = _about("The certificate's PEM key.")
    self_signed: bool = _about("Serve HTTPS with a certificate made for this machine.", False)

    max_pixels: int = _about("Largest frame.", 4096 * 2304, ge=1, le=MAX_PIXELS)
    max_streams: int = _about("Most live streams.", 32, ge=1)
    max_viewers: int = _about("Most viewers.", 1000, ge=1)
    max_message_rate: int = _about("Most messages per second from one client.", 1000, ge=1)
    max_exports: int = _about("Most clips that are exported at once.", 2, ge=1)
    max_export_seconds: float = _about("Longest clip.", 3600, gt=0)
    hello_seconds: float = _about("Time that a client has to authenticate.", 5, gt=0)

    broker: str | None = _about(
        "A redis:// URL that joins several servers into one service.", repr=False
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_booleans_as_numbers(cls, value: object, about: ValidationInfo) -> object:
        kind = cls.model_fields[about.field_name or ""].annotation
        if isinstance(value, bool) and {int, float} & {kind, *get_args(kind)}:
            raise ValueError("it must be a number, not true or false")
        return value

    @field_validator("record", "source_ca", "tls_cert", "tls_key", "dictionary", mode="before")
    @classmethod
    def _check_path(cls, value: object) -> object:
        return _checked_path(os.fspath(value)) if isinstance(value, str | os.PathLike) else value

    @field_validator("source")
    @classmethod
    def _check_sources(cls, sources: dict[str, str]) -> dict[str, str]:
        return {name: _checked_path(source) for name, source in sources.items()}

    @field_validator("bitrate", mode="before")
    @classmethod
    def _parse_bitrate(cls, value: object) -> float | None:
        return None if value is None else bit_rate("it", value)

    @field_validator("source", "streams", mode="before")
    @classmethod
    def _check_names(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        try:
            return {
                check_name(name): str(item) if type(item) is int else item
                for name, item in value.items()
            }
        except StreamError:
            raise ValueError(
                "a stream's name is 1 to 64 letters, digits, '_', '.' or '-'"
            ) from None

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if bool(self.tls_cert) != bool(self.tls_key):
            raise ValueError("tls_cert and tls_key go together")
        if self.demo and "demo" in self.source:
            raise ValueError("the name demo is taken by the demo stream")
        if self.record_when != "always" and not self.record:
            raise ValueError("record_when needs record, the folder to record to")
        if (
            strays := self.microphone.keys()
            - self.source.keys()
            - ({"demo"} if self.demo else set())
        ):
            raise ValueError(f"the microphone of {min(strays)!r:.80} needs a source of that name")
        return self

    @property
    def keeps_past(self) -> bool:
        return bool(self.record or self.history)

    @property
    def quality(self) -> Quality:
        named = "preset" in self.model_fields_set
        return Quality(self.qp, self.bitrate, self.preset, self.solver, named, self.max_delay)

    @classmethod
    def load(cls, file: Path | None = None, **overrides: Any) -> Self:
        """Settings from a TOML file, with `overrides` on top. Raises SettingsError."""
        try:
            values = read_toml(file) if file else {}
        except ValueError as error:
            raise SettingsError(str(error)) from None
        try:
            return cls(**values | overrides)
        except ValidationError as error:
            first = error.errors()[0]
            name = ".".join(map(str, first["loc"]))
            problem = "no such setting" if first["type"] == "extra_forbidden" else first["msg"]
            where = f"{file}: " if file and name.split(".")[0] not in overrides else ""
            raise SettingsError(
                f"{where}{name or 'settings'}: {problem.removeprefix('Value error, ')}"
            ) from None
