"""Trains a dictionary on footage: code it, learn from what was coded, and repeat."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from sparsecast_kernels import select_backend
from sparsecast_kernels.bases import DCT_BANK
from sparsecast_kernels.contexts import BANK_CONTEXTS, GAP_CONTEXTS
from sparsecast_kernels.layout import BANK_CLASSES, CONTEXTS, KINDS, MAX_LAYERS, SYMBOLS

from ..arguments import integer
from ..dictionary import Dictionary, DictionarySource
from ..encoder import Encoder
from ..encoding.config import EncoderConfig
from ..frame import Frame
from ..metrics import bd_rate, quality
from .learning import Learner, integer_banks
from .samples import Samples
from .scene import background_of, with_scene
from .starts import STARTS
from .statistics import fit_cdfs, untrained_atom_rates

__all__ = ["gain", "train"]

Excerpt = Sequence[Frame]
"""Consecutive frames, which are coded from a key frame on."""

# By kind. The kinds that carry the most bits get the most banks, within the file's 256 kB.
BANK_COUNTS = (16, 8, 16, 4, 4, 4)
_QPS = (29, 37, 23, 33, 43)  # in an order that makes any few in a row a fair spread
_CAPACITY = 300_000  # patches kept of each kind: about 300 for each atom
_ENOUGH_PIXELS = 60e6  # small footage is coded at more qps, until it comes to this


def _with_banks(
    plain: Dictionary, start: str, samples: Samples, random: np.random.Generator
) -> Dictionary:
    """Adds learned banks to a DCT dictionary. They start with the DCT's statistics."""
    banks = [
        integer_banks(STARTS[start](reservoir.spectra[:100_000], count - 1, random))
        for reservoir, count in zip(samples.patches, BANK_COUNTS, strict=True)
    ]
    cdfs = plain.cdfs.copy()
    rates = plain.atom_rates.copy()
    for first_bank, first_gap in zip(BANK_CONTEXTS, GAP_CONTEXTS, strict=True):
        cdfs[first_bank : first_bank + BANK_CLASSES] = np.arange(SYMBOLS) * 4096
        cdfs[first_gap + 64 : first_gap + 128] = cdfs[first_gap : first_gap + 64]
    rates[:, 1] = rates[:, 0]
    return Dictionary(banks, cdfs, rates, plain.filters)


def train(
    excerpts: Sequence[Excerpt],
    start: DictionarySource = "default",
    rounds: int = 3,
    steps: int = 8,
    seed: int = 0,
    backend: str = "auto",
    threads: int = 1,
    progress: Callable[[float], object] = lambda share: None,
    scene: bool = True,
) -> Dictionary:
    """Returns a dictionary for footage like `excerpts`. The same arguments give the same result.

    Args:
        start: A dictionary to refine; "pca", "ica", "gabor" or "ridgelet" to build one from
            nothing; or "none" for the DCT alone with its own tables.
        rounds: How often the footage is coded afresh.
        steps: Batches of learning per round and patch kind. With 0, only tables are fitted.
        progress: Called with the share of the work that has just been done.
        scene: Whether to store the background of a fixed camera. Whoever has such a dictionary
            can see that picture.
    """
    integer("rounds", rounds, 1)
    integer("steps", steps, 0)
    pixels = sum(frame.width * frame.height for excerpt in excerpts for frame in excerpt)
    if not pixels:
        raise ValueError("there are no frames to train on")
    random = np.random.default_rng(seed)
    kernels = select_backend(backend, threads)
    fresh = start in (*STARTS, "none")
    if fresh:
        uniform = fit_cdfs(np.zeros((CONTEXTS, SYMBOLS)))
        dictionary = Dictionary([DCT_BANK[None]] * len(KINDS), uniform, untrained_atom_rates())
    else:
        dictionary = Dictionary.load(start).completed().without_scene
    prior = None if fresh else dictionary.cdfs
    takes = [*excerpts] * min(int(np.ceil(_ENOUGH_PIXELS / pixels)), len(_QPS))

    for turn in range(rounds + 1):
        samples = Samples(_CAPACITY, random)
        for index, excerpt in enumerate(takes):
            qp = _QPS[(sum(divmod(index, len(excerpts))) + turn) % 5]
            preset = "quality" if (index + turn) % 4 == 3 else "realtime"
            layers = 1 if index % 3 == 2 else MAX_LAYERS
            config = EncoderConfig.checked(
                qp,
                preset=preset,
                dictionary=dictionary,
                backend=backend,
                threads=threads,
                layers=layers,
            )
            samples.gather(config, excerpt)
            progress(0.5 / (rounds + 0.5) / len(takes))
        cdfs = fit_cdfs(samples.histogram, prior)
        filters = samples.filters.fit(dictionary.filters)
        dictionary = Dictionary(dictionary.banks, cdfs, dictionary.atom_rates, filters)
        if turn == rounds:
            break
        if turn == 0 and isinstance(start, str) and start in STARTS:
            dictionary = _with_banks(dictionary, start, samples, random)
        for kind, reservoir in enumerate(samples.patches):
            learner = Learner(kernels, kind, reservoir, dictionary)
            for _ in range(max(steps, 1)):
                dictionary = learner.step(dictionary, random, atoms=steps > 0)
                progress(0.5 / (rounds + 0.5) / len(KINDS) / max(steps, 1))
    if scene and (background := background_of([frame for run in excerpts for frame in run])):
        return with_scene(dictionary, background)
    return dictionary


def gain(
    dictionary: DictionarySource,
    excerpts: Iterable[Excerpt],
    against: DictionarySource = "default",
    preset: str = "realtime",
    threads: int = 1,
) -> float:
    """Returns per cent fewer bits than `against` needs for the same quality, over qp 22 to 37."""
    sources = [Dictionary.load(against), Dictionary.load(dictionary)]
    totals = np.zeros((2, 4, 2))
    count = 0
    for excerpt in excerpts:
        count += len(excerpt)
        for which, point in np.ndindex(2, 4):
            encoder = Encoder(
                22 + 5 * point, preset=preset, dictionary=sources[which], threads=threads
            )
            for frame in excerpt:
                size = len(encoder.encode(frame))
                totals[which, point] += size, quality(frame, encoder.reconstruction())
    before, after = ([(size, db / count) for size, db in curve] for curve in totals)
    return -bd_rate(before, after)
