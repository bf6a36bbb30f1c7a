"""Where the browser's files are, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
WEB = _PACKAGE / "web" if (_PACKAGE / "web").is_dir() else _PACKAGE.parent / "web"


def player_files() -> list[Path]:
    """Returns the code that a viewer needs, without the pages or the encoder."""
    folders = (WEB / name for name in ("player", "codec", "protocol", "drawing", "input"))
    files = (path for folder in folders for path in folder.iterdir())
    return [WEB / "player.js", *(path for path in files if path.suffix in (".js", ".wasm"))]
