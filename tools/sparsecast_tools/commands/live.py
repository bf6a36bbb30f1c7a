"""`publish` and `watch`."""

import os
import ssl
import sys
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import click

import sparsecast
import sparsecast_client
from sparsecast import Frame, MediaError
from sparsecast_client.sources import Source, import_opencv

from .options import overwrite_option, quality_options, watch_token_option
from .outputs import stop_on_sigterm
from .report import progress

ca_option = click.option(
    "--ca", type=click.Path(exists=True, dir_okay=False), help="A certificate to trust."
)


def _tls(ca: str | None) -> ssl.SSLContext | None:
    return ssl.create_default_context(cafile=ca) if ca else None


@click.command()
@click.argument("source")
@click.argument("url")
@quality_options
@click.option(
    "--encode",
    type=click.Choice(["auto", "server", "local"]),
    default="auto",
    help="Where to encode; auto is the server if it is on this machine.",
)
@click.option("--loop/--once", default=True, help="Whether a file starts again at its end.")
@click.option(
    "--token", envvar="SPARSECAST_PUBLISH_TOKEN", help="The publish token, if it is not in the URL."
)
@ca_option
def publish(source: str, url: str, loop: bool, ca: str | None, **options: Any) -> None:
    """Send SOURCE to the stream at URL.

    SOURCE is a camera's number, an RTSP or HTTP address, a file, or "demo".
    """
    stop_on_sigterm()
    publisher, pictures = (
        sparsecast_client.publish(url, tls=_tls(ca), **options),
        Source(source, loop),
    )
    pictures.open()
    with suppress(KeyboardInterrupt), publisher:
        click.echo("Publishing; Ctrl-C stops.", err=True)
        pictures.play(lambda frame: publisher.send(frame()))
    click.echo(f"Sent {publisher.sent} frames and dropped {publisher.dropped}.", err=True)


def _show(frames: Iterator[Frame]) -> None:
    from sparsecast.files.convert import square_pixels

    cv2, title = import_opencv("a window"), "sparsecast"
    try:
        for frame in frames:
            cv2.imshow(title, square_pixels(frame).to_bgr())
            if cv2.waitKey(1) in (ord("q"), 27) or not cv2.getWindowProperty(
                title, cv2.WND_PROP_VISIBLE
            ):
                return
    except cv2.error:
        raise MediaError(
            "this OpenCV cannot open windows; pass --output, or install opencv-python"
        ) from None


def _has_display() -> bool:
    return sys.platform != "linux" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys())


@click.command()
@click.argument("url")
@click.option("--output", "-o", help="Save as .y4m, .mp4, .mkv, .png or .spc; - is y4m on stdout.")
@click.option("--frames", type=click.IntRange(1), help="Stop after this many.")
@click.option(
    "--timeout", type=click.FloatRange(0), help="Give up after this many seconds without a frame."
)
@watch_token_option
@overwrite_option
@ca_option
def watch(
    url: str,
    output: str | None,
    frames: int | None,
    overwrite: bool,
    ca: str | None,
    **options: Any,
) -> None:
    """Show the stream at URL in a window, or save it."""
    stop_on_sigterm()
    with (
        suppress(KeyboardInterrupt),
        sparsecast_client.watch(url, every_frame=bool(output), tls=_tls(ca), **options) as viewer,
    ):
        wanted = islice(viewer, frames)
        if output:
            with sparsecast.open(output, "w", overwrite=overwrite) as writer:
                for frame in progress(wanted, frames):
                    writer.write(frame)
        elif _has_display():
            _show(wanted)
        elif frames:
            click.echo(
                f"Received {sum(1 for _ in wanted)} frames; there is no display to show them on."
            )
        else:
            raise MediaError("there is no display for a window; pass --output FILE")
