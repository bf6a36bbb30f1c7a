"""Your own FastAPI app, with a stream that it draws itself.

uvicorn --app-dir examples --ws-per-message-deflate false mounted_app:app
"""

import asyncio
import itertools
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import numpy as np
from fastapi import FastAPI
from fastapi.responses import HTMLResponse

from sparsecast_server import create_app

video = create_app()


async def draw() -> None:
    distance = np.hypot(*np.ogrid[-120:120, -160:160])
    for tick in itertools.count():
        video.state.service.push(
            "waves", (128 + 100 * np.sin(distance / 8 - tick / 4)).astype(np.uint8)
        )
        await asyncio.sleep(1 / 30)


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    drawing = asyncio.create_task(draw())
    yield
    drawing.cancel()
    await video.state.service.stop()


app = FastAPI(lifespan=lifespan)
app.mount("/video", video)


@app.get("/", response_class=HTMLResponse)
def page() -> str:
    return """<script type="module" src="video/web/player.js"></script>
              <sparsecast-player src="video/streams/waves"></sparsecast-player>"""
