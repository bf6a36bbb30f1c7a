"""HTML that shows a stream on any page."""

from html import escape
from urllib.parse import urlencode

from .address import Address


def embed(url: str, *, token: str | None = None, height: int = 480) -> str:
    """Returns an iframe of the stream's bare page, as wide as its place and `height` pixels high.

    The browser must be able to reach `url`, and the server must have the page's site in
    `allow_origin`. Anybody who sees the page can read the token.
    """
    address = Address.parse(url, token)
    page = f"http{address.socket_url.removeprefix('ws')}?bare"
    link = f"{page}#{urlencode({'token': address.token})}" if address.token else page
    return (
        f'<iframe src="{escape(link)}" title="{address.name}" allow="fullscreen; gamepad" '
        f'style="display:block;width:100%;height:{int(height)}px;border:0"></iframe>'
    )
