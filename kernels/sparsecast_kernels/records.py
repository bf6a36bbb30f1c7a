"""The C structs that kernels take, built with ctypes. The CPU and the GPU lay them out alike."""

import ctypes as c
from collections.abc import Callable

from .layout import (
    BACKGROUND_SLOT,
    KINDS,
    MAX_LAYERS,
    PICTURES,
    SCENE_SLOT,
    SPANS,
    Array,
    FrameParams,
    Geometry,
    SizeEstimate,
    SpeedSettings,
    fields,
)
from .problem import Problem

Address = Callable[[Array], int]
"""Gives the address at which kernels can read a constant array."""

DECODER_TABLES = ("atoms", "cdfs", "filters")
ENCODER_TABLES = ("spectra", "grams", "rates", "atom_rates", "typical_rates", "bank_order")


_GEOMETRY = fields(c.c_int, " ".join(Geometry._fields))


class _HasGeometry:
    """A record that has the _GEOMETRY fields."""

    def set_geometry(self, geometry: Geometry) -> None:
        self.columns, self.rows, self.slice_rows, self.tools = geometry


class FrameContext(FrameParams, _HasGeometry):
    _fields_ = [
        *fields(c.c_void_p * 3, "source reference recon padded_source stored_reference background"),
        *fields(c.c_void_p, "blocks terms step_offsets caches stats light_samples"),
        *fields(c.c_void_p, "coarse filter corrections"),
        *fields(c.c_void_p, "inherited_cdfs adapted_cdfs cursors"),
        *((name, c.c_void_p) for name in DECODER_TABLES + ENCODER_TABLES),
        *fields(c.c_int * len(KINDS), "first_bank bank_count"),
        *_GEOMETRY,
    ]

    def set_params(self, params: FrameParams) -> None:
        c.memmove(c.addressof(self), c.addressof(params), c.sizeof(FrameParams))


class Preset(c.Structure):
    _fields_ = [
        ("speeds", SpeedSettings * 3),
        ("qp_offset", c.c_double),
    ]

    def with_dct_only(self) -> "Preset":
        preset = Preset.from_buffer_copy(self)
        for speed in preset.speeds:
            speed.banks = 1
        return preset


class FrameResult(c.Structure):
    _fields_ = [
        *fields(c.c_int, "distance is_changed is_cut"),
        *fields(c.c_int, "reference recon step_code has_step_offsets"),
        *fields(c.c_double, "qp size"),
    ]


class StagesRecord(c.Structure, _HasGeometry):
    _fields_ = [
        *fields(c.c_void_p, "runner probe source_luma reference_luma stats vectors"),
        *fields(c.c_void_p, "light_samples slice_sizes"),
        ("estimate", c.c_int64 * len(SizeEstimate._fields)),
        ("step_offsets", c.c_void_p),
        ("params", FrameParams),
        *fields(c.c_int, "stage argument reference recon"),
        *_GEOMETRY,
        *fields(c.c_int, "vector_stride has_scene is_timed failed"),
        ("references", c.c_int * (1 + 3 * MAX_LAYERS)),
    ]

    @property
    def starts_gop(self) -> bool:
        return bool(self.params.key or self.reference == SCENE_SLOT)

    @property
    def background_slot(self) -> int:
        return SCENE_SLOT if self.reference == SCENE_SLOT else BACKGROUND_SLOT


class CpuStagesRecord(StagesRecord):
    _fields_ = [
        ("fc", FrameContext),
        ("pictures", c.c_void_p * PICTURES),
        ("cdfs", c.c_void_p),
        ("slice_data", c.c_char_p),
        *fields(c.c_void_p, "histogram workers"),
        *fields(c.c_int64, "slice_room last_mark"),
        ("ticks", c.c_int64 * len(SPANS)),
    ]


def plane_addresses(start: int, geometry: Geometry) -> tuple[int, int, int]:
    return start, start + 256 * geometry.blocks, start + 320 * geometry.blocks


class ProblemRecord(c.Structure):
    _fields_ = [
        *fields(c.c_void_p, "signals atoms gram planes indices values"),
        *fields(c.c_int, "signal_count length padded sparsity plane_count"),
    ]

    def set_problem(self, problem: Problem, address: Address) -> None:
        self.atoms = address(problem.atoms)
        self.gram = address(problem.gram)
        self.length = problem.atoms.shape[1]
        self.padded = len(problem.gram)
        self.sparsity = problem.sparsity
        if problem.planes is not None:
            self.planes = address(problem.planes)
            self.plane_count = len(problem.planes)
