"""Keeps other people's text from acting on a terminal or a page."""


def printable(text: str) -> str:
    """Returns one line, with control characters spelled out."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
