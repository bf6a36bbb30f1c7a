"""The C structs that kernels take, built with ctypes. The CPU and the GPU lay them out alike."""

import ctypes as c
from collections.abc import Callable
from typing import Any, Self

from .layout import (
    KINDS,
    MAX_LAYERS,
    SHIFTS,
    SLOTS,
    SPANS,
    Array,
    FrameParams,
    Geometry,
    Quantiser,
    SizeEstimate,
    SpeedSettings,
)
from .problem import Problem

Address = Callable[[Array], int]
"""Gives the address at which kernels can read a constant array."""

DECODER_TABLES = ("atoms", "cdfs", "filters")
ENCODER_TABLES = ("spectra", "grams", "rates", "atom_rates", "typical_rates", "bank_order")


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


def _fields_of(named_tuple: type) -> list[tuple[str, Any]]:
    types = {int: c.c_int, float: c.c_float}
    return [(name, types[kind]) for name, kind in named_tuple.__annotations__.items()]


class _Flat(c.Structure):
    def values(self) -> list[Any]:
        return [getattr(self, field[0]) for field in self._fields_]


class QuantiserRecord(_Flat):
    _fields_ = _fields_of(Quantiser)


class SpeedRecord(_Flat):
    _fields_ = _fields_of(SpeedSettings)


class ParamsRecord(c.Structure):
    _fields_ = [
        *_fields(c.c_int, "key layer tier step_code has_step_offsets"),
        ("shifts", c.c_int16 * 2 * SHIFTS),
        ("motion_scale", c.c_float),
        *_fields(QuantiserRecord, "luma chroma"),
        ("speed", SpeedRecord),
    ]

    @classmethod
    def of(cls, params: FrameParams) -> Self:
        return cls(*params)

    def unpacked(self) -> FrameParams:
        return FrameParams(
            bool(self.key),
            self.layer,
            self.tier,
            self.step_code,
            bool(self.has_step_offsets),
            tuple((x, y) for x, y in self.shifts if x or y),
            self.motion_scale,
            Quantiser(*self.luma.values()),
            Quantiser(*self.chroma.values()),
            SpeedSettings(*self.speed.values()),
        )


class FrameContext(ParamsRecord):
    _fields_ = [
        *_fields(c.c_void_p * 3, "source reference recon padded_source"),
        *_fields(c.c_void_p, "blocks terms step_offsets caches stats filter corrections"),
        *_fields(c.c_void_p, "inherited_cdfs adapted_cdfs cursors"),
        *((name, c.c_void_p) for name in DECODER_TABLES + ENCODER_TABLES),
        *_fields(c.c_int * len(KINDS), "first_bank bank_count"),
        *_fields_of(Geometry),
    ]

    def set_geometry(self, geometry: Geometry) -> None:
        self.columns, self.rows, self.slice_rows, self.tools = geometry

    def set_params(self, params: ParamsRecord) -> None:
        c.memmove(c.addressof(self), c.addressof(params), c.sizeof(ParamsRecord))


class Preset(c.Structure):
    _fields_ = [
        ("speed", SpeedRecord),
        *_fields(c.c_int, "merge_passes superblocks"),
        ("qp_offset", c.c_double),
    ]


class FrameResult(c.Structure):
    _fields_ = [
        *_fields(c.c_int, "distance is_changed is_cut is_new_scene"),
        *_fields(c.c_int, "reference recon step_code has_step_offsets"),
        *_fields(c.c_double, "qp size"),
    ]


class StagesRecord(c.Structure):
    _fields_ = [
        *_fields(c.c_void_p, "runner probe source_luma reference_luma stats vectors slice_sizes"),
        ("estimate", c.c_int64 * len(SizeEstimate._fields)),
        ("inter_error", c.c_int64),
        ("step_offsets", c.c_void_p),
        ("params", ParamsRecord),
        *_fields(c.c_int, "reference recon"),
        *_fields_of(Geometry),
        *_fields(c.c_int, "vector_stride is_timed failed"),
        ("references", c.c_int * (1 + 3 * MAX_LAYERS)),
    ]

    def set_geometry(self, geometry: Geometry) -> None:
        self.columns, self.rows, self.slice_rows, self.tools = geometry


class CpuStagesRecord(StagesRecord):
    _fields_ = [
        ("fc", FrameContext),
        ("pictures", c.c_void_p * SLOTS),
        *_fields(c.c_void_p, "cdfs slice_data histogram workers"),
        *_fields(c.c_int64, "slice_room last_mark"),
        ("ticks", c.c_int64 * len(SPANS)),
    ]


def plane_addresses(start: int, geometry: Geometry) -> tuple[int, int, int]:
    return start, start + 256 * geometry.blocks, start + 320 * geometry.blocks


class ProblemRecord(c.Structure):
    _fields_ = [
        *_fields(c.c_void_p, "signals atoms gram planes indices values"),
        *_fields(c.c_int, "signal_count length padded sparsity plane_count"),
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
