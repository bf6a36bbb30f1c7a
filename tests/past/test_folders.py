"""A folder of recordings as one video, its marks, and its export."""

from datetime import UTC, datetime

import av
import numpy as np
import pytest

import sparsecast
from sparsecast import AudioChunk, Dictionary, Frame
from sparsecast.drawing import drawn
from sparsecast.drawing.reading import shapes_in
from sparsecast.encoding.live import LiveEncoder, Quality
from sparsecast.files import records
from sparsecast.past.marks import Kind, Marker
from sparsecast.sound import SoundPacket
from sparsecast.sound.encoder import SoundEncoder
from tests.past.recordings import START, numbered, record, with_a_gap
from tests.support import custom_dictionary, onset, picture, run, tone
from tests.web.shapes import DRAWN, WARNED

NUMBERS = [*range(60), *range(100, 140)]


@pytest.mark.parametrize("options", [{}, {"dictionary": custom_dictionary()}, {"version": 2}])
def test_a_folder_reads_as_one_video_and_seeks_by_either_clock(tmp_path, options):
    with_a_gap(tmp_path, **options)
    with sparsecast.open(tmp_path) as reader:
        found = [(frame.timestamp, frame.arrived) for frame in reader]
        assert np.allclose(found, [(500 + n / 10, START + n / 10) for n in NUMBERS], 0, 1e-5)
        assert reader.fps == pytest.approx(10)
        for seconds, expected in (0, 0), (2.4, 24), (2.45, 25), (4.3, 43), (7, 100), (13.9, 139):
            reader.seek(500 + seconds)
            assert next(reader).data["n"] == expected
            reader.seek(arrived=datetime.fromtimestamp(START + seconds - 1e-4, UTC))
            assert next(reader).data["n"] == expected
        reader.seek(600)
        assert not list(reader)


def test_damage_loses_only_its_own_frames(tmp_path):
    first, second, _ = with_a_gap(tmp_path)
    first.write_bytes(first.read_bytes()[:-300])
    second.write_bytes(b"junk")
    numbers = [frame.data["n"] for frame in sparsecast.open(tmp_path)]
    assert numbers[:16] == NUMBERS[:16] and numbers[-40:] == NUMBERS[-40:]


def filmed(noise, gain=lambda n: 1, walker=0.0):
    scene = picture(320, 240).astype(np.float32) / 3 + 60
    random, encoder = np.random.default_rng(0), LiveEncoder(Quality(), Dictionary.load("default"))
    marker = Marker([Kind.MOTION])
    for n in range(90):
        pixels = scene * gain(n) + random.normal(0, noise, scene.shape)
        if walker and n >= 30:
            pixels[150:176, 40 + round(walker * n) :][:, :10] = 200
        packet = encoder.encode(Frame.from_rgb(pixels.clip(0, 255).astype(np.uint8)), n / 30)
        marker.add(records.records_of(packet, n, round(1e6 * (1 + n / 30)))[0])
    return marker.marks


def test_noise_and_light_are_no_motion_and_a_small_walker_is():
    assert (
        filmed(6) == filmed(3, lambda n: 1 - n / 200) == filmed(3, lambda n: 1 + n // 40 % 2) == []
    )
    for speed in 0.5, 2.5:
        (mark,) = filmed(3, walker=speed)
        assert 1.7 < mark.start < 2.7 and mark.end > 3.5


def exported(path):
    with av.open(path) as container:
        assert container.streams.video[0].codec_context.pix_fmt == "yuv420p"
        return [
            (frame.time, frame.to_ndarray(format="rgb24")) for frame in container.decode(video=0)
        ]


def test_an_export_is_cut_to_the_frame_at_the_true_speed_and_padded(tmp_path):
    with_a_gap(tmp_path / "cam", frame_of=lambda n: numbered(n, (63, 47)))
    span = "--from", START + 2.15, "--to", datetime.fromtimestamp(START + 10.35).isoformat()
    for name, flags in ("plain.mp4", ()), ("drawn.mp4", ["--draw"]):
        assert run("export", tmp_path / "cam", tmp_path / name, *span, *flags).returncode == 0
    frames, expected = exported(tmp_path / "plain.mp4"), [*range(22, 60), *range(100, 104)]
    assert [time for time, _ in frames] == pytest.approx(
        [(n - 22) / 10 for n in expected], abs=0.002
    )
    assert [pixels.mean() for _, pixels in frames] == pytest.approx(
        [20 + 2 * (n % 100) for n in expected], abs=1.6
    )
    assert frames[0][1].shape == (48, 64, 3)
    red, green, _ = exported(tmp_path / "drawn.mp4")[0][1][43, 24].astype(int)
    assert red > green + 80


def test_an_export_has_its_sound_in_step(tmp_path):
    samples = np.concatenate([np.zeros(96_000), tone(1)])
    sounds = map(SoundPacket.parse, SoundEncoder().encode(AudioChunk.of(samples, 48000, 500)))
    path = record(tmp_path / "cam", range(40), sounds=sounds)
    assert onset(sparsecast.open(path.parent).audio()) == pytest.approx(502, abs=0.005)
    assert onset(sparsecast.open(path).audio()) == pytest.approx(2, abs=0.005)
    assert run("export", path.parent, tmp_path / "a.mp4", "--from", START + 0.95).returncode == 0
    assert onset(sparsecast.open(tmp_path / "a.mp4", audio=True).audio()) == pytest.approx(
        1, abs=0.01
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--from", "yesterday"], "from must be Unix time"),
        (["--from", "-5", "--to", "-9"], "swap from and to"),
        (["--from", START + 7, "--to", START + 8], "nothing was kept of that span"),
    ],
)
def test_a_bad_or_empty_span_is_one_line_and_no_file(tmp_path, flags, words):
    with_a_gap(tmp_path / "cam")
    result = run("export", tmp_path / "cam", tmp_path / "a.mp4", *flags)
    assert words in result.stderr and result.returncode == 1 and not (tmp_path / "a.mp4").exists()


@pytest.mark.parametrize(("key", "value", "path"), DRAWN)
def test_an_export_reads_shapes_as_the_player_does(key, value, path):
    def written(points):
        if key == "boxes":
            return "M{:g} {:g}H{:g}V{:g}H{:g}Z".format(*points[0], *points[1], points[0][0])
        pairs = zip([None, *points], points, strict=False)
        return "".join(
            ("L{:g} {:g}" if before else "M{:g} {:g}h0").format(*point)
            for before, point in pairs
            if point
        )

    data = numbered(0).with_data({key: value}).data
    assert "".join(written(shape.path) for shape in shapes_in(data, key)) == path


def test_any_data_can_be_drawn():
    wild = [
        ("lines", [[-1e30, 5], [1e30, 9]]),
        ("polygons", [0, 0, 1e9, 3, 7, -1e9]),
        ("text", {"text": "é猫\n" * 999, "xy": [1e9, -5]}),
    ]
    for key, value, *_ in [*DRAWN, *WARNED, *wild]:
        assert drawn(numbered(0).with_data({key: value})).width == 64
    frame = numbered(0).with_data(
        {"text": "A", "polygons": [{"points": [[40, 0], [64, 0], [64, 24]], "color": "#00f"}]}
    )
    pixels = drawn(frame.with_arrays({"masks": np.uint8([[0, 0], [5, 0]])})).to_rgb().astype(int)
    assert pixels[:16, :8].max() > 200 and pixels[5, 58].argmax() == 2
    assert pixels[40, 8].max() > 80 > pixels[40, 56].max()
