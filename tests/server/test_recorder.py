import json
import os
import resource
import threading
from itertools import islice

import sparsecast
from sparsecast import Dictionary, Packet
from sparsecast_client import publish, watch
from sparsecast_server import Settings
from sparsecast_server.recording import recorder
from sparsecast_server.recording.archive import Archive
from tests.support import clip, eventually, packets_of, publishing, same


def frames_in(folder):
    frames = []
    for path in sorted(folder.glob("*/*.spc")):
        with sparsecast.open(path) as reader:
            frames += reader
    return frames


def test_a_killed_server_has_recorded_what_viewers_saw(serve, tmp_path):
    server, seen = serve("--record", tmp_path / "r", "--segment-seconds", 0.001), []
    with publish(server.url("cam")) as stream, watch(server.url("cam"), timeout=20) as viewer:
        for frame in clip(6) + clip(6, 32, 32):
            stream.send(frame)
            seen.append(next(viewer))
        eventually(lambda: len(frames_in(tmp_path / "r")) == 12)
        assert len(json.loads(server.get("/api/recordings")[1])) == 2
        server.process.kill()
    assert all(same(a, b) for a, b in zip(frames_in(tmp_path / "r"), seen, strict=True))


def test_a_full_disk_does_not_stop_the_stream(serve, tmp_path):
    server = serve("--record", tmp_path / "r")
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (50_000, 50_000))
    with publishing(server.url("cam")):
        assert len(list(islice(watch(server.url("cam"), timeout=20), 20))) == 20
        assert server.metric("sparsecast_unrecorded_packets") > 0
    assert server.log.read_text().count("cannot record cam") == 1


def test_a_stuck_disk_loses_packets_up_to_a_key_frame(tmp_path, monkeypatch):
    free, append = threading.Event(), recorder.PacketFile.append
    monkeypatch.setattr(recorder.PacketFile, "append", lambda *a: free.wait() and append(*a))
    archive = Archive(tmp_path, Settings())
    writer = recorder.Recorder(archive, "cam")
    for index, data in enumerate(packets_of(clip(1, 16, 16) * 410, keyint=400)):
        if index == 390:
            free.set()
            eventually(writer._queue.empty)
        writer.add(Packet.parse(data), index / 30, Dictionary.load("default"))
    writer.close(wait=20)
    assert 99 <= archive.lost_packets <= 100
    assert len(frames_in(tmp_path)) == 410 - archive.lost_packets


def test_limits_delete_only_the_oldest_of_our_own_files(tmp_path):
    (tmp_path / "cam").mkdir()
    paths = [
        tmp_path / "cam" / name
        for name in ("mine.spc", *(f"2020010{day}T000000.000Z.spc" for day in (1, 2, 3)))
    ]
    for path in paths:
        path.write_bytes(bytes(1000))
    Archive(tmp_path, Settings(keep_gigabytes=2.5e-6)).sweep()
    assert [path.exists() for path in paths] == [True, False, True, True]
    for path in paths[0], paths[2]:
        os.utime(path, (0, 0))
    Archive(tmp_path, Settings(keep_hours=1)).sweep()
    assert [path.exists() for path in paths] == [True, False, False, True]
