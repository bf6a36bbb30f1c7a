"""The work that a frame takes, as counts of stages and of blocks. Nothing here is timed."""

import gc

import numpy as np
import pytest

from sparsecast import Decoder, Dictionary, Encoder, Frame
from sparsecast.encoding.config import EncoderConfig
from sparsecast.encoding.live import LiveEncoder, Quality
from sparsecast.encoding.stream_encoder import StreamEncoder
from sparsecast_client.demo import demo_frame
from sparsecast_kernels.driver import PRESETS
from sparsecast_kernels.layout import TILE_COLUMNS
from sparsecast_kernels.picture_pool import PicturePool
from tests.support import clip, packets_of, relit, same, scrolling

CARTOON = [demo_frame(index, 320, 176).at(None) for index in range(3)]
CHANGES = {
    "a cut to a harder scene": CARTOON * 2 + clip(1, 320, 176),
    "a cut to a plain scene": clip(6, 320, 176, speed=3) + CARTOON[:1],
    "a scroll": scrolling(320, 176, [0] * 6 + [70]),
}


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_picture_is_searched_once_and_coded_once(change, preset):
    spans = []
    config = EncoderConfig.checked(backend="cpu", layers=3, preset=preset)
    encoder = StreamEncoder(config, spans.append)
    for frame in CHANGES[change]:
        spans.clear()
        packet = encoder.encode(frame)
    assert encoder.frame_coder.driver.result.is_changed and packet.layer == 0
    assert (spans.count("search"), spans.count("inter")) == (1, 1)


def test_a_fade_and_steady_noise_are_no_cuts():
    noise = np.random.default_rng(0).integers(0, 256, (12, 176, 320), np.uint8)
    for frames in (relit(clip(12, 320, 176), np.linspace(1, 0.1, 12)), map(Frame.from_rgb, noise)):
        layers = [(packet[0] >> 2) & 3 for packet in packets_of(frames, layers=3)]
        assert layers[4:].count(0) == 2


def test_a_picture_at_rest_is_soon_searched_no_more_until_a_finer_step_comes():
    frame = clip(1, 320, 192)[0]
    encoder = Encoder(24, backend="cpu", layers=3)

    def still_share():
        for _ in range(4):
            encoder.encode(frame)
        return encoder._stream.frame_coder.workspace.symbols().blocks["still"].mean()

    encoder.encode(frame)
    assert min([still_share() for _ in range(50)][-4:]) > 0.9
    encoder.qp = 12
    assert still_share() < 0.1


def test_no_intra_prediction_crosses_from_one_tile_to_the_next():
    edge = 16 * TILE_COLUMNS
    pixels = clip(1, edge + 128, 48)[0].to_rgb()
    blocks = []
    for shade in (0, 255):
        pixels[:, :edge] = shade
        encoder = Encoder(30, backend="cpu")
        encoder.encode(pixels)
        blocks.append(
            encoder._stream.frame_coder.workspace.symbols().blocks[:, TILE_COLUMNS:].copy()
        )
    assert blocks[0]["counts"].any()
    assert all(np.array_equal(blocks[0][name], blocks[1][name]) for name in ("modes", "counts"))


@pytest.mark.parametrize("is_dct_only", [True, False])
def test_only_a_dct_only_stream_decodes_without_the_learned_banks(is_dct_only):
    default = Dictionary.load("default")
    encoder = LiveEncoder(Quality(qp=20), default, "cpu", is_dct_only=is_dct_only)
    packets = [encoder.encode(frame, n / 30) for n, frame in enumerate(clip(5, 160, 96))]
    whole, partial = Decoder(), Decoder()
    partial._dictionaries[default.id] = default.without_learned_banks
    assert all(same(whole.decode(each), partial.decode(each)) for each in packets) == is_dct_only
    assert len(bytes(default.without_learned_banks)) < len(bytes(default)) / 5


def test_kept_frames_stay_as_they_were_while_dropped_ones_lend_their_memory():
    packets = packets_of(clip(60, 50, 34), layers=3)
    decoder = Decoder()
    kept = {}
    for number, packet in enumerate(packets):
        plane = decoder.decode(packet).planes[number % 3][1:]
        if number % 4 != 1:
            kept[number] = plane, plane.copy()
    del decoder
    gc.collect()
    assert all(np.array_equal(*pair) for pair in kept.values())


def test_a_picture_is_used_again_only_once_its_last_view_has_gone():
    pool = PicturePool(384)
    picture, start = pool.take()
    view = picture[256:].reshape(2, 64)[1]
    del picture
    held = [pool.take() for _ in range(300)]
    assert len({start, *(address for _, address in held)}) == 301
    assert not any(address % 64 for _, address in held)
    del view
    assert pool.take()[1] == start
