import numpy as np
import pytest

import sparsecast
from sparsecast import Decoder
from sparsecast_kernels import layout
from tests.vectors import digest, vectors

each_vector = pytest.mark.parametrize(
    "vector", list(vectors()), ids=lambda vector: vector.path.name
)


@each_vector
def test_native_decoders(vector, backend):
    with sparsecast.open(vector.path, backend=backend) as reader:
        assert list(map(digest, reader)) == vector.hashes


@each_vector
def test_the_reference_decoder_and_that_every_tool_is_used(vector):
    decoder, seen = (
        Decoder("reference", dictionaries=[vector.dictionary]),
        np.zeros((layout.CONTEXTS, 16), np.uint32),
    )
    for packet, expected in zip(vector.packets, vector.hashes, strict=True):
        assert digest(decoder.decode(packet)) == expected
        decoder._stream[1].write(seen)
    assert seen[: layout.KEY_MODE_CONTEXT].sum(0)[:14].all()
    assert seen[layout.QUARTER_CONTEXT : layout.DELTA_CONTEXT].sum(0)[:4].all()
    assert seen[layout.LUMA_MODE_CONTEXT : layout.CHROMA_MODE_CONTEXT].sum(0).all()
    assert seen[layout.BANK_CONTEXT : layout.GAP_CONTEXT].reshape(5, 16, 16).sum(1)[:, :2].all()
    assert seen[layout.LEVEL_CONTEXT :].sum(0).all()
