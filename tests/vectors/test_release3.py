"""The messages and records that release 0.3.0 added, as it wrote them."""

import hashlib

import msgpack
import numpy as np
import pytest

import sparsecast
from sparsecast.files import records
from sparsecast_client.protocol import Audio, Coded, parse
from tests.vectors import FOLDER, digest, table

MESSAGES = {name: bytes.fromhex(data) for name, data in table("protocol3").items()}
FILE = FOLDER / "version3-extras.spc"


@pytest.mark.parametrize("name", [name for name in MESSAGES if not name.endswith("bare")])
def test_each_message_keeps_its_fields(name):
    again = msgpack.unpackb(bytes(parse(MESSAGES[name])))
    assert again.items() >= msgpack.unpackb(MESSAGES[name]).items()


def test_bare_messages_keep_their_meaning():
    assert parse(MESSAGES["audio-bare"]) == Audio(msgpack.unpackb(MESSAGES["audio"])["packets"])
    assert parse(MESSAGES["coded-bare"]) == Coded(parse(MESSAGES["coded-arrays"]).data)


def test_a_file_gives_its_frames_and_their_arrays():
    frames = list(sparsecast.open(FILE))
    assert [digest(frame) for frame in frames] == table("extras")["frames"]
    arrays = {
        name: [each.dtype.name, [*each.shape], hashlib.sha256(each.tobytes()).hexdigest()[:16]]
        for name, each in frames[0].arrays.items()
    }
    assert arrays == table("extras")["arrays"]


def test_a_file_gives_its_sound_and_its_label():
    with sparsecast.open(FILE) as reader:
        samples = np.concatenate([chunk.samples[:, 0] for chunk in reader.audio()])
    pitch = np.abs(np.fft.rfft(samples, 48000)).argmax()
    assert pitch == pytest.approx(440, abs=3)
    with FILE.open("rb") as file:
        found = records.read_records(file, records.START)
        labels = [msgpack.unpackb(each.payload) for each in found if each.kind == records.LABEL]
    assert labels == [["odd", 2]]
