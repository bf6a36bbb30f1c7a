"""What commands print: progress, fields and tables."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from tqdm import tqdm

from ..text import printable

T = TypeVar("T")


def progress(items: Iterable[T], total: int | None) -> Iterable[T]:
    """Yields the items with a bar on a terminal."""
    return tqdm(items, total=total, unit=" frames", disable=None, leave=False)


def _cell(value: object) -> str:
    if isinstance(value, float):
        if math.isnan(value):
            return "-"
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, list | tuple):
        return ", ".join(map(_cell, value)) or "none"
    return printable(str(value))


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    return json.loads(json.dumps(value), parse_constant=lambda name: None)


def report(fields: Mapping[str, Any], as_json: bool, to_stderr: bool = False) -> None:
    """Prints fields a line each. One that is a list of maps becomes a table."""
    out = sys.stderr if to_stderr else sys.stdout
    if as_json:
        print(json.dumps(_finite(fields), indent=1), file=out)
        return
    for name, value in fields.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            print(f"\n{_table(value)}", file=out)
        else:
            print(f"{name.replace('_', ' ') + ':':18} {_cell(value)}", file=out)


def _table(rows: Sequence[Mapping[str, Any]]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [
        [name.replace("_", " ") for name in names],
        *([_cell(row.get(n, "")) for n in names] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True))
        for line in lines
    )
