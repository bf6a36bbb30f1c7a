"""`export`."""

import json
import shutil
import ssl
import time
import urllib.error
import urllib.request
from http.client import HTTPException
from pathlib import Path
from urllib.parse import urlencode

import click

from sparsecast import MediaError
from sparsecast.files.output import check_writable
from sparsecast.past.export import Clip
from sparsecast.past.folder_reader import FolderReader
from sparsecast.past.times import span_of
from sparsecast.urls import is_url
from sparsecast_client.address import Address

from .options import ca_option, given, overwrite_option, tls_for, watch_token_option
from .signals import stop_on_sigterm

_SILENCE_SECONDS = 60
_TIME_HELP = "Unix time, seconds before now such as -30, or a date and time."


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """The token is for this server alone."""

    def redirect_request(self, *arguments: object) -> None:
        return None


def _reason(error: urllib.error.HTTPError) -> str:
    try:
        detail = str(json.load(error)["detail"])
    except (ValueError, KeyError, TypeError):
        return f"it answered HTTP {error.code}"
    return "it exports nothing; it needs sparsecast 0.3.0" if detail == "Not Found" else detail


def _download(
    address: Address, query: dict[str, str], output: Path, tls: ssl.SSLContext | None
) -> None:
    root = f"http{address.socket_url.removeprefix('ws')}".rpartition("/streams/")[0]
    url = f"{root}/api/streams/{address.name}/clip.mp4?{urlencode(query)}"
    request = urllib.request.Request(
        url, headers={"Sparsecast-Token": address.token.encode().decode("latin-1")}
    )
    proxies = urllib.request.ProxyHandler({} if address.local else None)
    opener = urllib.request.build_opener(
        proxies, _NoRedirects, urllib.request.HTTPSHandler(context=tls)
    )
    partial = output.with_name(f".{output.name}.part")
    try:
        with opener.open(request, timeout=_SILENCE_SECONDS) as response, partial.open("wb") as file:
            shutil.copyfileobj(response, file)
        partial.replace(output)
    except urllib.error.HTTPError as error:
        raise MediaError(f"cannot export from {root}: {_reason(error)}") from None
    except (urllib.error.URLError, HTTPException) as error:
        cause = getattr(error, "reason", "the clip was cut short")
        raise MediaError(f"cannot export from {root}: {cause}") from None
    finally:
        partial.unlink(missing_ok=True)


def _for_a_server(text: str | None, moment: float) -> str | None:
    """A date is in this machine's time zone, and seconds before now go by the server's clock."""
    is_date = text and (":" in text or "-" in text[1:] or "T" in text)
    return f"{moment:.6f}" if is_date else text


@click.command()
@click.argument("source", metavar="FOLDER_OR_URL")
@click.argument("output", metavar="OUT.mp4", type=Path)
@click.option("--from", "start", metavar="T", help=f"{_TIME_HELP}  [default: the start]")
@click.option("--to", "end", metavar="T", help="The same.  [default: the end]")
@click.option("--draw", is_flag=True, help="Draw the frames' data and masks into the picture.")
@watch_token_option
@ca_option
@overwrite_option
def export(
    source: str,
    output: Path,
    start: str | None,
    end: str | None,
    draw: bool,
    token: str | None,
    ca: str | None,
    overwrite: bool,
) -> None:
    """Save a span of a stream's past as an MP4, from its folder of recordings or its address."""
    if output.suffix.lower() != ".mp4":
        raise MediaError(f"the output's name must end in .mp4, not {output}")
    first, last = span_of(start, end, time.time())
    check_writable(output, overwrite)
    stop_on_sigterm()
    if is_url(source):
        query = {
            "from": _for_a_server(start, first),
            "to": _for_a_server(end, last),
            "draw": str(int(draw)),
        }
        _download(Address.parse(source, token), given(query), output, tls_for(ca))
    else:
        Clip(FolderReader(source).chunks, first, last, draw).save(output, overwrite)
    click.echo(f"Wrote {output}.", err=True)
