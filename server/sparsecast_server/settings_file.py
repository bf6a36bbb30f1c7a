"""Reads the TOML file of settings, as any editor saves it."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

BACKSLASH_HINT = "in TOML, write a Windows path in single quotes, or with forward slashes"


def _underscored(table: dict[str, Any], where: str) -> dict[str, Any]:
    """Spells each setting's name as Python does."""
    spelled = {}
    for name, value in table.items():
        key = name.replace("-", "_")
        if key in spelled:
            raise ValueError(f"{where}{key}: it is given twice, with - and with _")
        spelled[key] = value
    return spelled


def read_toml(file: Path) -> dict[str, Any]:
    """Raises ValueError."""
    try:
        data = Path(file).expanduser().read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if wide else "utf-8-sig")
        values = _underscored(tomllib.loads("\n".join(text.splitlines())), f"{file}: ")
    except OSError as error:
        raise ValueError(f"cannot read {file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ValueError(f"{file} is not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        escape = any(words in str(error) for words in ("escape", "hex value", "Escaped"))
        hint = f"; {BACKSLASH_HINT}" if escape else ""
        raise ValueError(f"{file} is not valid TOML: {error}{hint}") from None
    streams = values.get("streams")
    if isinstance(streams, dict):
        for name, table in streams.items():
            if isinstance(table, dict):
                streams[name] = _underscored(table, f"{file}: streams.{name}.")
    return values
