"""The server as an ASGI app."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI

from .door import Door
from .routes import routes
from .service import Service
from .settings import Settings


def create_app(settings: Settings | None = None, **options: Any) -> FastAPI:
    """The server as an app, to run or to mount. `app.state.service.push` feeds it frames.

    Pass Settings, or its fields as keywords.

    Raises:
        ValueError: A setting is wrong, or the dictionary cannot be read.
        MediaError: A local source or the recording folder cannot be opened.
        BackendError: The backend cannot run here.
    """
    service = Service(Settings.load(**(settings.model_dump() if settings else {}) | options))

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        await service.start()
        yield
        await service.stop()

    app = FastAPI(title="sparsecast", lifespan=lifespan, openapi_url=None)
    app.state.service = service
    app.include_router(routes)
    app.add_middleware(Door, service=service)
    return app
