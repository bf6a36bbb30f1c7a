import socket
import subprocess
import sys

import pytest

import sparsecast
from sparsecast.files.images import image_bytes
from sparsecast_tools.cli import COMMANDS
from tests.support import COMMAND, ROOT, clip, free_port, picture, reported, run


@pytest.fixture
def video(tmp_path):
    with sparsecast.open(path := tmp_path / "clip: é.y4m", "w") as writer:
        for frame in clip(20, 96, 64):
            writer.write(frame)
    return path


def test_help_lists_every_command_and_imports_none():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert all(name in result.stdout for name in COMMANDS)
    assert "numpy" not in result.stderr


def test_encode_info_decode_and_compare(video, tmp_path):
    assert (
        reported(
            "encode",
            video,
            tmp_path / "a.spc",
            "--qp",
            20,
            "--solver",
            "mpgbp",
            "--dictionary",
            "indoor",
        )["frames"]
        == 20
    )
    assert (
        reported("info", tmp_path / "a.spc").items()
        >= {"width": 96, "frames": 20, "dictionary": "indoor", "complete": True}.items()
    )
    assert reported("decode", tmp_path / "a.spc", tmp_path / "b.y4m")["frames"] == 20
    assert reported("compare", tmp_path / "a.spc", tmp_path / "b.y4m")["psnr_y"] == 100
    measured = reported("compare", video, tmp_path / "b.y4m", "--picture", tmp_path / "both.png")
    assert 35 < measured["psnr_y"] < 60 and 0.9 < measured["ssim"] < 1 and measured["wprd"] > 0
    assert reported("info", tmp_path / "both.png")["width"] == 192


def test_y4m_on_pipes(video, tmp_path):
    assert (
        run("encode", "-", tmp_path / "a.spc", input=video.read_bytes(), text=False).returncode == 0
    )
    assert run("decode", tmp_path / "a.spc", "-", text=False).stdout.count(b"FRAME\n") == 20


def test_mistakes_get_one_line_and_lose_nothing(video, tmp_path):
    run("encode", video, kept := tmp_path / "kept.spc")
    before, nowhere = kept.read_bytes(), f"http://127.0.0.1:{free_port()}/streams/a"
    with socket.create_server(("127.0.0.1", 0)) as busy:
        for cause, arguments in [
            ("in use", ["serve", "--port", busy.getsockname()[1]]),
            ("No such file", ["serve", "--port", 0, "--source", "a=gone.mp4"]),
            ("camera", ["publish", "99", nowhere]),
            ("cannot reach", ["publish", video, nowhere]),
            ("cannot reach", ["watch", nowhere]),
            ("exists", ["encode", video, kept]),
            ("never overwritten", ["encode", kept, kept, "--overwrite"]),
            (r"gone\n.mp4", ["encode", "gone\n.mp4", kept, "--overwrite"]),
            ("qp must be", ["encode", video, kept, "--overwrite", "--qp", 99]),
            ("smallest that works", ["encode", video, kept, "--overwrite", "--max-frame-bytes", 5]),
            ("end its name in", ["decode", kept, tmp_path / "a.txt"]),
            ("not a sparsecast", ["decode", video, tmp_path / "a.y4m"]),
        ]:
            result = run(*arguments)
            assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
            assert cause in result.stderr
    assert kept.read_bytes() == before
    assert run("encode", video, tmp_path / "new.spc", "--max-frame-bytes", 5).returncode
    assert not (tmp_path / "new.spc").exists()


def test_publish_watch_and_the_numpy_example(serve, video, tmp_path):
    url = serve().url("cam")
    with subprocess.Popen([*COMMAND, "publish", video, url]) as publisher:
        saved = run("watch", url, "--output", tmp_path / "out.mp4", "--frames", 25, "--timeout", 30)
        printed = subprocess.run(
            [sys.executable, ROOT / "examples/frames_into_numpy.py", url],
            capture_output=True,
            text=True,
            timeout=60,
        )
        publisher.terminate()
    assert (saved.returncode, publisher.returncode) == (0, 0)
    assert reported("info", tmp_path / "out.mp4")["frames"] == 25
    assert printed.stdout.count("(64, 96, 3)") == 30


def test_the_opencv_example(serve, video, tmp_path):
    server = serve("--record", tmp_path / "r")
    run("encode", video, tmp_path / "a.spc"), run("decode", tmp_path / "a.spc", tmp_path / "a.mp4")
    subprocess.run(
        [
            sys.executable,
            ROOT / "examples/opencv_to_browser.py",
            server.url("cam"),
            tmp_path / "a.mp4",
        ],
        check=True,
        timeout=60,
    )
    server.stop()
    assert reported("info", next((tmp_path / "r" / "cam").iterdir()))["width"] == 96


def test_train_and_show(video, tmp_path):
    result = run("train", video, "-o", tmp_path / "my.spd", "--rounds", 1, "--steps", 1)
    assert "kept aside" in result.stdout
    run("dictionary", "show", tmp_path / "my.spd", "-o", tmp_path / "my.png")
    assert reported("info", tmp_path / "my.png")["width"] == 1216


def test_bench_reports_each_solver_and_each_peer(video, tmp_path):
    rows = [row for row in reported("bench", video)["results"] if row["backend"] == "cpu"]
    assert [row["solver"] for row in rows] == ["omp", "mpgbp"]
    assert all(row["psnr"] > 30 and row["search_ms"] > 0 for row in rows)
    peers = reported("bench", "peers", video, "--plot", tmp_path / "rd.svg")
    rates = {row["codec"]: row["bd_rate_percent"] for row in peers["results"]}
    live = {row["live_codec"]: row for row in peers["live_results"]}
    assert live["SVT-AV1"]["bd_rate_psnr"] == live["SVT-AV1"]["bd_rate_ssim"] == 0
    assert 0 < live["sparsecast realtime"]["backlog_seconds"] <= 0.6
    assert rates["x264 veryfast"] == 0 and rates["MJPEG"] > 50 > rates["sparsecast quality"]
    assert rates["patch OMP"] > 50
    assert live.keys() >= {f"SVT-AV1 {preset}" for preset in (7, 8, 9, 11, 12, 13)}
    speeds = (tmp_path / "rd-speed.svg").read_text()
    assert all(f">{name}<" in speeds for name in ("SVT-AV1", "10", "sparsecast", "realtime"))
    assert all(
        name in (tmp_path / "rd.svg").read_text() for name in ("VP8", "SVT-AV1", "sparsecast fast")
    )


def test_bench_input_times_keys_through_a_thin_link():
    loopback, *thin = reported("bench", "input", "--size", "64x48", "--frames", 5)["results"]
    assert loopback["link"] == "loopback" and len(thin) == 2
    assert all(row["median_ms"] >= row["link_delay_ms"] > 0 for row in thin)


def test_a_bench_flag_is_its_subcommand_and_warns_of_what_that_ignores(tmp_path):
    small = "--size", "32x32", "--frames", 2
    new = reported("bench", "streams", 2, *small, "--qp", 30)
    old = reported("bench", "--streams", 2, *small, "--qp", 30)
    assert new["results"][0].keys() == old["results"][0].keys() >= {"total_fps"}
    refused = run("bench", "links", "--qp", 30)
    assert refused.returncode == 2 and "--qp" in refused.stderr
    warned = run("bench", "--links", "--qp", 30, "--preset", "fast", tmp_path / "missing.mp4")
    assert "takes no --qp" in warned.stderr and "takes no --preset" in warned.stderr
    assert "do not combine" in run("bench", "--links", "--streams", 2).stderr


def test_a_clip_may_have_a_measurements_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "streams").mkdir()
    (tmp_path / "streams" / "1.png").write_bytes(image_bytes(picture(32, 32, colour=True)))
    assert reported("bench", "streams")["clip"] == "streams"
    assert reported("bench", "streams", 1, "--size", "32x32", "--frames", 2)["clip"] == "demo"
