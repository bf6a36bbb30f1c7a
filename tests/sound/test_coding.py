"""Samples to packets and back, and sound in files."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparsecast
from sparsecast import AudioChunk
from sparsecast.sound import SoundPacket
from sparsecast.sound.clock import SampleClock
from sparsecast.sound.decoder import SoundDecoder
from sparsecast.sound.encoder import SoundEncoder
from tests.sound.media import flash_and_beep
from tests.support import ffmpeg, onset, run, speech, tone


def packets_of(samples, rate, size):
    encoder = SoundEncoder()
    chunks = (
        AudioChunk.of(samples[at : at + size], rate, 7 + at / rate)
        for at in range(0, len(samples), size)
    )
    return [data for chunk in chunks for data in encoder.encode(chunk)] + encoder.flush()


def decoded(packets):
    return list(map(SoundDecoder().decode, map(SoundPacket.parse, packets)))


@given(
    st.sampled_from([8000, 11025, 16000, 44100, 48000, 96000]),
    st.integers(50, 30_000),
    st.booleans(),
)
def test_any_rate_and_chunk_size_keeps_its_time_and_pitch(rate, size, is_stereo):
    samples = np.concatenate([np.zeros(round(0.7 * rate)), tone(0.3, rate)])
    samples = np.column_stack([samples, 0 * samples]) if is_stereo else np.int16(32767 * samples)
    chunks = decoded(packets_of(samples, rate, size))
    assert onset(chunks) == pytest.approx(7.7, abs=0.005)
    whole = np.concatenate([chunk.samples for chunk in chunks])
    assert whole.dtype == np.float32 and whole.shape[1] == 1 + is_stereo
    assert len(whole) / 48000 == pytest.approx(1, abs=0.045)
    assert np.argmax(abs(np.fft.rfft(whole[:, 0], 48000))) == pytest.approx(440, abs=2)


def test_speech_takes_about_24_kbit_and_silence_next_to_nothing():
    packets = packets_of(speech(), 22050, 441)
    assert 18e3 < 8 * sum(map(len, packets)) / (len(speech()) / 22050) < 27e3
    assert 8 * sum(map(len, packets_of(np.zeros(480_000), 48000, 960))) / 10 < 500


@pytest.mark.parametrize("error", [-100e-6, 100e-6])
def test_a_sound_card_that_is_off_stays_in_step_for_an_hour(error):
    clock, random = SampleClock(), np.random.default_rng(0)
    starts = np.arange(180_000) * 0.02 * (1 + error)
    calls = starts + random.exponential(0.003, starts.size)
    calls[90_000:90_020] = calls[90_020]  # a hiccup, whose backlog comes at once
    placed = np.array([clock.place(call, 0.02, False)[0] for call in calls.tolist()])
    assert abs(np.delete(placed - starts, range(90_000, 90_500))).max() < 0.012
    assert abs(placed - starts)[90_021:].max() < 0.045


@pytest.mark.parametrize(
    ("samples", "rate", "words"),
    [
        (np.zeros((2, 960)), 48000, "transpose it"),
        (np.zeros((960, 6)), 48000, r"not \(960, 6\)"),
        (np.zeros(9, np.int32), 48000, "int16, or floats"),
        (np.full(9, 20_000.0), 48000, "from -1 to 1"),
        (np.full(9, np.nan), 48000, "one is nan"),
        (bytes(9), 48000, "frombuffer"),
        (np.zeros(9), 48, "rate, in samples a second"),
    ],
)
def test_wrong_samples_name_the_cause(samples, rate, words):
    with pytest.raises((TypeError, ValueError), match=words):
        AudioChunk.of(samples, rate)


@given(st.binary(max_size=120))
def test_a_damaged_packet_is_sound_of_its_length(opus):
    assert SoundDecoder().decode(SoundPacket(0, 0.04, 1, 20, opus)).samples.shape == (1920, 1)


@pytest.mark.parametrize("output", ["b.mp4", "b.mkv"])
def test_encode_and_decode_keep_sound_in_step_only_when_asked(tmp_path, output):
    source = flash_and_beep(tmp_path / "a.mp4")
    assert "pass --audio" in run("encode", source, tmp_path / "mute.spc").stderr
    assert (
        "has no sound" in run("decode", tmp_path / "mute.spc", tmp_path / output, "--audio").stderr
    )
    assert run("encode", source, tmp_path / "a.spc", "--audio").stderr == ""
    assert (
        "use .spc, .mp4" in run("decode", tmp_path / "a.spc", tmp_path / "b.y4m", "--audio").stderr
    )
    assert run("decode", tmp_path / "a.spc", tmp_path / output, "--audio").returncode == 0
    with sparsecast.open(tmp_path / output, audio=True) as reader:
        flash = next(frame.timestamp for frame in reader if frame.planes[0].mean() > 128)
        assert onset(reader.audio()) == pytest.approx(flash, abs=0.025) and flash == pytest.approx(
            1, abs=0.025
        )
    assert len(
        ffmpeg("-i", tmp_path / output, "-f", "s16le", "-ac", 1, "-")
    ) / 96_000 == pytest.approx(2, abs=0.15)
