"""`info`."""

import os
from pathlib import Path
from typing import Any

import click

import sparsecast
from sparsecast import MediaError
from sparsecast.dictionary import shipped_ids
from sparsecast.files.spc_reader import SpcReader

from .options import json_option
from .report import progress, report


@click.command()
@click.argument("path", metavar="FILE")
@json_option
def info(path: str, as_json: bool) -> None:
    """Describe a .spc file, a coded still, or any video. Every frame is checked."""
    from ..lab import still

    if still.is_still(path):
        data = Path(path).read_bytes()
        still.decode(data)
        return report(still.describe(data), as_json)
    sizes = dict[str, None]()
    first = None
    count = 0
    with sparsecast.open(path) as reader:
        for frame in progress(reader, reader.frame_count):
            first = first or frame
            count = count + 1
            sizes[f"{frame.width}x{frame.height}"] = None
        if not first:
            raise MediaError(f"{path} holds no whole frame")
        seconds = (frame.timestamp or 0) - (first.timestamp or 0) + 1 / reader.fps
        fields: dict[str, Any] = {
            "width": first.width,
            "height": first.height,
            "sizes": list(sizes),
        }
        fields |= {"frames": count, "seconds": seconds, "fps": reader.fps, **vars(first.look)}
        if os.path.isfile(path):
            fields |= {
                "bytes": os.path.getsize(path),
                "kbit_per_second": os.path.getsize(path) / 125 / seconds,
            }
        if isinstance(reader, SpcReader) and (sequence := reader.sequence):
            fields |= {
                "format_version": sequence.version,
                "dictionary": shipped_ids().get(sequence.dictionary_id, sequence.dictionary_id),
                "key_frames": len(reader.keys),
                "complete": reader.complete,
                "lost_frames": [f"{lost[0]}-{lost[-1]}" for lost in reader.lost],
            }
    report(fields | ({"warnings": reader.warnings} if as_json else {}), as_json)
