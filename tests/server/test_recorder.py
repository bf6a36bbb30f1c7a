import json
import os
import random
import resource
import shutil
import threading
from itertools import islice

import pytest

import sparsecast
from sparsecast import Dictionary, Packet
from sparsecast_client import publish, watch
from sparsecast_server import Settings
from sparsecast_server.recording import recorder
from sparsecast_server.recording.archive import Archive
from tests.support import clip, eventually, packets_of, publishing, respond, same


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
    server.stop()
    assert not list((tmp_path / "r").glob("*/*"))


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


@pytest.mark.parametrize("fault", ["folder removed", "file removed", "emptied", "blocked"])
def test_whatever_happens_to_the_disk_loss_is_counted_and_said_once(tmp_path, caplog, fault):
    archive, folder = Archive(tmp_path / "r", Settings()), tmp_path / "r" / "cam"
    writer, packets = recorder.Recorder(archive, "cam"), packets_of(clip(20), keyint=5)

    def add(numbers):
        for index in numbers:
            writer.add(Packet.parse(packets[index]), index / 30, Dictionary.load("default"))

    add(range(3))
    eventually(lambda: writer._segment and writer._segment.file.frame_count == 3)
    if fault in ("folder removed", "blocked"):
        shutil.rmtree(archive.folder)
    else:
        path = next(folder.iterdir())
        path.unlink() if fault == "file removed" else path.write_bytes(b"")
    if fault == "blocked":
        archive.folder.touch()
        add(range(3, 15))
        eventually(lambda: archive.lost_packets == 15)
        archive.folder.unlink()
    add(range(15 if fault == "blocked" else 3, 20))
    writer.close(wait=20)
    assert archive.lost_packets == (15 if fault == "blocked" else 5)
    assert len(frames_in(archive.folder)) == 20 - archive.lost_packets
    assert len(list(folder.iterdir())) == 1
    assert len(caplog.messages) == len(set(caplog.messages)) == 1 + (fault == "blocked")


def test_a_streams_token_guards_its_folder_under_any_name(serve, tmp_path):
    """The link stands for a disk that takes DOOR and door for one name."""
    (folder := tmp_path / "r" / "door").mkdir(parents=True)
    (folder / (file := "20200101T000000.000Z.spc")).touch()
    folder.with_name("DOOR").symlink_to(folder)
    (tmp_path / "a.toml").write_text("[streams.door]\nwatch_token = 'own'")
    server = serve("--config", tmp_path / "a.toml", "--record", folder.parent)
    for name in "door", "DOOR":
        path = f"/api/recordings/{name}/{file}"
        assert [server.get(path, token)[0] for token in (None, "own")] == [401, 200]
    assert json.loads(server.get("/api/recordings")[1]) == []


def test_a_recorder_never_waits_for_a_sweep(tmp_path, monkeypatch):
    archive = Archive(tmp_path, Settings(keep_hours=1, segment_seconds=0.1))
    stuck, free = threading.Event(), threading.Event()
    monkeypatch.setattr(archive, "streams", lambda: stuck.set() or free.wait(20))
    threading.Thread(target=archive.sweep).start()
    assert stuck.wait(20)
    writer = recorder.Recorder(archive, "cam")
    for index, data in enumerate(packets_of(clip(20), keyint=5)):
        writer.add(Packet.parse(data), index / 30, Dictionary.load("default"))
    writer.close(wait=10)
    assert len(frames_in(tmp_path)) == 20 and len(list(tmp_path.glob("*/*"))) == 4
    free.set()


def test_a_recording_is_served_in_ranges_and_while_it_grows(serve, tmp_path):
    (folder := tmp_path / "r" / "cam").mkdir(parents=True)
    content = random.Random(0).randbytes(30_000_000)
    (path := folder / "20200101T000000.000Z.spc").write_bytes(content)
    url = f"{serve('--record', folder.parent).base}/api/recordings/cam/{path.name}"
    for wanted, part in ("5-9", content[5:10]), ("-3", content[-3:]):
        with respond(url, Range=f"bytes={wanted}") as response:
            assert (response.status, response.read()) == (206, part)
    with respond(url, Range="bytes=40000000-") as beyond, respond(url, "HEAD") as head:
        assert (beyond.status, head.headers["Content-Length"]) == (416, "30000000")
    with respond(url) as response, path.open("r+b") as file:
        file.seek(-1, os.SEEK_END)
        file.write(b"!" + bytes(200_000))
        file.flush()
        assert response.read() == content[:-1] + b"!"  # so the file was not read ahead


@pytest.mark.parametrize("name", ["con", "NUL", "com1.left", "door."])
def test_names_that_windows_refuses_get_a_folder_that_it_takes(serve, tmp_path, monkeypatch, name):
    archive = Archive(tmp_path / "r", Settings())
    assert archive.folder_of(name).name == name
    with monkeypatch.context() as windows:
        windows.setattr("sys.platform", "win32")
        path = archive.new_segment(name, 0, ())
        assert archive.folder_of("console").name == "console"
    assert path.parent.name == f"_{name}_"
    path.write_bytes(b"video")
    server = serve("--record", archive.folder)
    (listed,) = json.loads(server.get("/api/recordings")[1])
    assert listed["stream"] == name
    assert server.get(f"/api/recordings/{name}/{listed['file']}") == (200, b"video")
