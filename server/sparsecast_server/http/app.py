"""The server as an ASGI app."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI

from ..service import Service
from ..settings import Settings
from .middleware import OriginCheck, StartService, TrailingSlash
from .mjpeg import keep_tokens_out_of_access_log
from .routes import routes


def create_app(settings: Settings | None = None, **options: Any) -> FastAPI:
    """Returns the server as an app, to run or to mount. `app.state.service.push` feeds it frames.

    Pass Settings, or its fields as keywords.

    Raises:
        ValueError: A setting is wrong, or the dictionary cannot be read.
        MediaError: A local source or the recording folder cannot be opened.
        BackendError: The backend cannot run here.
    """
    values = settings.model_dump(exclude_unset=True) if settings else {}
    return app_for(Service(Settings.load(**values | options), standby=True))


def app_for(service: Service) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        await service.start()
        yield
        await service.stop()

    keep_tokens_out_of_access_log()
    app = FastAPI(title="sparsecast", lifespan=lifespan, openapi_url=None, redirect_slashes=False)
    app.state.service = service
    app.include_router(routes)
    app.add_middleware(TrailingSlash)
    app.add_middleware(OriginCheck, access=service.access)
    app.add_middleware(StartService, service=service)
    return app
