"""`publish` and `watch`."""

from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from itertools import islice
from typing import Any

import click

import sparsecast_client
from sparsecast import Frame, MediaError
from sparsecast_client.sources import Source

from .. import window
from .options import (
    audio_option,
    ca_option,
    format_option,
    given,
    overwrite_option,
    quality_options,
    tls_for,
    watch_token_option,
)
from .outputs import SoundSource, write_frames
from .report import progress
from .signals import stop_on_sigterm

wait_option = click.option("--wait", is_flag=True, help="Keep trying a server that is not up yet.")


@click.command()
@click.argument("source")
@click.argument("url")
@quality_options(default="the server's")
@click.option(
    "--encode",
    type=click.Choice(["auto", "server", "local"]),
    default="auto",
    help="Where to encode; auto is the server only on a link of 1 Gbit/s or more.",
)
@format_option
@click.option("--keep-size", is_flag=True, help="Never halve the frames for a thin link.")
@audio_option
@click.option("--microphone", metavar="DEVICE", help="Take the sound from this microphone.")
@click.option("--loop/--once", default=True, help="Whether a file starts again at its end.")
@click.option(
    "--token", envvar="SPARSECAST_PUBLISH_TOKEN", help="The publish token, if it is not in the URL."
)
@wait_option
@ca_option
@click.option("--source-ca", help="A PEM certificate to trust for an HTTPS or RTSPS source.")
def publish(
    source: str,
    url: str,
    loop: bool,
    ca: str | None,
    source_ca: str | None,
    audio: bool,
    microphone: str | None,
    **options: Any,
) -> None:
    """Send SOURCE to the stream at URL.

    SOURCE is a camera's number, an RTSP or HTTP address, a file, - for a pipe, or "demo".
    """
    stop_on_sigterm()
    publisher = sparsecast_client.publish(url, tls=tls_for(ca), **options)
    player = Source(source, loop, source_ca, audio, microphone)
    with suppress(KeyboardInterrupt):
        player.open()
        with publisher:
            click.echo("Publishing; Ctrl-C stops.", err=True)
            player.play(
                lambda frame: publisher.send(frame()),
                publisher.mark_offline,
                None,
                publisher.send_audio,
            )
    click.echo(f"Sent {publisher.sent} frames and dropped {publisher.dropped}.", err=True)


def _save(frames: Iterable[Frame], output: str, sound: SoundSource | None, **options: Any) -> None:
    received = False

    def noted() -> Iterator[Frame]:
        nonlocal received
        for frame in frames:
            received = True
            yield frame

    with suppress(KeyboardInterrupt):
        write_frames(noted(), output, sound, real_time=True, **options)
    if not received:
        raise MediaError(f"no frame had come, so {output} was not written")


@click.command()
@click.argument("url")
@click.option("--output", "-o", help="Save as .y4m, .mp4, .mkv, .png or .spc; - is y4m on stdout.")
@click.option(
    "--fps",
    type=click.FloatRange(0.01, 1000),
    help="The frame rate of y4m.  [default: the stream's if it is steady, or 30]",
)
@click.option("--frames", type=click.IntRange(1), help="Stop after this many.")
@click.option(
    "--timeout", type=click.FloatRange(0), help="Give up after this many seconds without a frame."
)
@audio_option
@watch_token_option
@overwrite_option
@wait_option
@ca_option
def watch(
    url: str,
    output: str | None,
    fps: float | None,
    frames: int | None,
    overwrite: bool,
    ca: str | None,
    **options: Any,
) -> None:
    """Show the stream at URL in a window, or save it."""
    if options["audio"] and not output:
        raise MediaError("--audio needs --output; to listen, open the stream in a browser")
    stop_on_sigterm()
    viewer = sparsecast_client.watch(url, every_frame=bool(output), tls=tls_for(ca), **options)
    wanted = islice(viewer, frames)
    with suppress(KeyboardInterrupt), closing(viewer):
        if output:
            sound = (lambda until: viewer.audio(0)) if options["audio"] else None
            _save(
                progress(wanted, frames), output, sound, overwrite=overwrite, **given({"fps": fps})
            )
        elif window.has_display():
            window.show(wanted)
        elif frames:
            count = sum(1 for _ in wanted)
            click.echo(f"Received {count} frames; there is no display to show them on.")
        else:
            with viewer:  # a wrong address is the more useful thing to be told
                raise MediaError("there is no display for a window; pass --output FILE")
