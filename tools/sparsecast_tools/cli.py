"""The `sparsecast` command."""

import importlib
import io
import logging
import os
import sys
from typing import Any

import click

from .environment import drop_service_links
from .text import printable

# Each command's module, and its line in --help, which therefore imports none of them.
_TASKS = {
    "Streaming": {
        "serve": ("serve", "Run the streaming server."),
        "run": ("serve", "Run an OpenCV script with its windows in a browser."),
        "publish": ("live", "Send a camera, file or demo to a stream."),
        "watch": ("live", "Show a stream in a window, or save it."),
        "export": ("export", "Save a span of a stream's past as an MP4."),
    },
    "Files": {
        "encode": ("transcode", "Compress a video to a .spc file."),
        "decode": ("transcode", "Turn a .spc file into y4m, MP4, MKV or PNG."),
        "info": ("info", "Describe a video, a .spc file or a coded still."),
        "compare": ("compare", "Measure how close two videos are."),
    },
    "Dictionaries": {
        "train": ("train", "Train a dictionary on your own footage."),
        "dictionary": ("dictionary", "List or draw dictionaries."),
    },
    "Measuring": {
        "bench": ("bench", "Measure speed and compression."),
        "load": ("load", "Measure a running server with many viewers."),
        "doctor": ("doctor", "Report what this machine can run."),
    },
    "Published methods": {
        "still": ("still", "Code one picture by a published method."),
        "lab": ("lab", "Rerun a published method's experiment."),
    },
}
COMMANDS = {name: entry for commands in _TASKS.values() for name, entry in commands.items()}


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in COMMANDS:
            return None
        # BLAS only sees small matrices here, where its threads cost more than they give.
        if name != "run":  # whose script gets the environment as it was
            os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        module = importlib.import_module(f"{__package__}.commands.{COMMANDS[name][0]}")
        command: click.Command = getattr(module, name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for task, commands in _TASKS.items():
            rows = [(name.ljust(width), about) for name, (_, about) in commands.items()]
            with formatter.section(task):
                formatter.write_dl(rows)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except click.UsageError as error:
            message = _without_secrets(error.format_message())
            if message == error.format_message():
                raise
            raise click.UsageError(message, error.ctx) from None
        except Exception as error:
            from sparsecast import BackendError
            from sparsecast_client import StreamError

            if not isinstance(error, OSError | ValueError | BackendError | StreamError):
                raise
            if os.environ.get("SPARSECAST_TRACEBACK"):
                raise
            raise click.ClickException(printable(_without_secrets(str(error)))) from None


def _without_secrets(message: str) -> str:
    """A message may quote any argument, and there a URL's end is known even if it has spaces."""
    from sparsecast.urls import public_name, redact

    for argument in sys.argv[1:]:
        if " " in argument or "=" in argument:
            message = message.replace(argument, public_name(argument))
    return redact(message)


class _Formatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + printable(
            record.message
        )


@click.group(
    cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(package_name="sparsecast")
def main() -> None:
    """A real-time video codec and streaming service on learned dictionaries."""
    drop_service_links()
    if isinstance(sys.stdout, io.TextIOWrapper):  # on Windows a pipe's encoding lacks most letters
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    logger = logging.getLogger("sparsecast")
    logger.handlers = [handler]
    logger.propagate = False
    logger.setLevel(logging.INFO)
    logger.getChild("gpu").setLevel(logging.WARNING)  # having no CuPy is no news on every command
