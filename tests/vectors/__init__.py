"""Conformance vectors, made from generated pictures, with the hashes of what they decode to.

They are never made again. A new format version adds files of its own.
"""

import hashlib
import json
from pathlib import Path
from typing import NamedTuple

from sparsecast import Dictionary
from sparsecast.files import records

FOLDER = Path(__file__).parent
STILLS = FOLDER / "stills"


class Vector(NamedTuple):
    path: Path
    dictionary: Dictionary
    packets: list[bytes]
    hashes: list[str]


def table(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


MESSAGES = {name: bytes.fromhex(data) for name, data in table("protocol1").items()}


def digest(frame):
    return hashlib.sha256(b"".join(plane.tobytes() for plane in frame.planes)).hexdigest()[:16]


def vectors():
    for name, hashes in table("hashes").items():
        with (FOLDER / name).open("rb") as file:
            found = list(records.read_records(file, records.START))
        packets = [record.payload for record in found if record.kind in b"KP"]
        yield Vector(FOLDER / name, Dictionary.from_bytes(found[0].payload), packets, hashes)
