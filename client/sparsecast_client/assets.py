"""Where the browser's files are, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
WEB = _PACKAGE / "web" if (_PACKAGE / "web").is_dir() else _PACKAGE.parent / "web"
