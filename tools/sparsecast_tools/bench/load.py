"""Viewers, and troublemakers, for a server of your own. Delays compare the publisher's clock
with this one, so run the publisher on this machine."""

import asyncio
import random
import time
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException

import sparsecast_client
from sparsecast_client.address import Address
from sparsecast_client.demo import demo_frame
from sparsecast_client.protocol import (
    Ack,
    Coded,
    Hello,
    Picture,
    StreamError,
)

from .light_viewer import Sighting, light_viewer

_JOINS_PER_SECOND = 1000


def _connect(url: str) -> connect:
    return connect(url, compression=None, max_size=None, proxy=None, close_timeout=1)


async def crowd(
    address: Address, size: int, until: float, audio: bool = False
) -> tuple[list[list[Sighting]], int]:
    """Returns what each light viewer saw, and how many more the server had no room for."""

    async def unless_full(turn: int) -> list[Sighting] | None:
        await asyncio.sleep(turn / _JOINS_PER_SECOND)
        try:
            return await light_viewer(address, until, audio)
        except StreamError as error:
            if error.code != "limit":
                raise
            return None

    results = await asyncio.gather(*(unless_full(turn) for turn in range(size)))
    return [seen for seen in results if seen is not None], results.count(None)


def full_viewer(url: str, token: str, until: float) -> list[Sighting]:
    sightings = []
    with sparsecast_client.watch(url, token=token, timeout=15) as viewer:
        for frame in viewer:
            sightings.append((now := time.time(), now - (frame.timestamp or now)))
            if now > until:
                break
    return sightings


def summarise(name: str, viewers: list[list[Sighting]], start: float, end: float) -> dict[str, Any]:
    kept = [[delay for at, delay in sightings if start <= at <= end] for sightings in viewers]
    delays = 1000 * np.array([delay for each in kept for delay in each] or [np.nan])
    rates = [len(each) / (end - start) for each in kept]
    median, tail, worst = np.percentile(delays, (50, 99, 100)).tolist()
    speeds = {"mean_fps": float(np.mean(rates)), "lowest_fps": min(rates)}
    return {"viewers": name, **speeds, "median_ms": median, "p99_ms": tail, "worst_ms": worst}


async def _misbehave(
    socket: ClientConnection, habit: str, tokens: dict[str, str], chance: random.Random
) -> None:
    role = "publish" if "publisher" in habit else "watch"
    if habit != "stranger":
        await socket.send(bytes(Hello(role, token=tokens[role])))
    if habit.startswith("rude") or habit == "stranger":
        await socket.send(
            chance.choice(
                [
                    chance.randbytes(chance.randrange(300)),
                    bytes(Coded(chance.randbytes(40))),
                    bytes(Ack(9999)),
                ]
            )
        )
    elif habit == "publisher":
        for index in range(chance.randrange(40)):
            await socket.send(bytes(Picture.of(demo_frame(index, 320, 180))))
            await asyncio.sleep(1 / 30)
    elif habit == "stalled viewer":
        socket.transport.pause_reading()
    await asyncio.sleep(chance.random() * 2)
    if chance.random() < 0.5 or habit == "stalled viewer":
        socket.transport.abort()


async def troublemaker(
    address: Address, publish_token: str, until: float, seed: int
) -> Counter[str]:
    """Comes, goes, stalls and sends rubbish. It publishes only to names that start with `churn`."""
    chance = random.Random(seed)
    done = Counter[str]()
    habits = ("viewer", "stalled viewer", "rude viewer", "publisher", "rude publisher", "stranger")
    while time.time() < until:
        habit = chance.choice(habits)
        url = address.socket_url
        if "publisher" in habit or chance.random() < 0.5:
            url = f"{url.rpartition('/')[0]}/churn{chance.randrange(4)}"
        with suppress(OSError, WebSocketException, StreamError):
            if habit == "viewer":
                await light_viewer(
                    Address(url, address.local, address.token), time.time() + 3 * chance.random()
                )
            else:
                async with _connect(url) as socket:
                    await _misbehave(
                        socket, habit, {"watch": address.token, "publish": publish_token}, chance
                    )
        done[habit] += 1
        await asyncio.sleep(0.05)
    return done
