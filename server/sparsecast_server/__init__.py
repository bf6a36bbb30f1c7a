"""The streaming server: run it with `serve`, or mount `create_app()` in your own app."""

from .display import imshow
from .http.app import create_app
from .http.run import serve
from .service import Service
from .settings import Settings, SettingsError

__all__ = ["Service", "Settings", "SettingsError", "create_app", "imshow", "serve"]
