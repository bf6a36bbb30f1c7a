"""The C structs that kernels take, built with ctypes. The CPU and the GPU lay them out alike."""

import ctypes as c
from collections.abc import Callable

from .layout import KINDS, SHIFTS, Array, FrameParams, Geometry, Quantiser, SpeedSettings
from .problem import Problem
from .tables import Tables

Address = Callable[[Array], int]
"""Gives the address at which kernels can read a constant array."""

DECODER_TABLES = ("atoms", "cdfs", "filters")
ENCODER_TABLES = ("spectra", "grams", "rates", "atom_rates", "typical_rates", "bank_order")


def _struct_of(fields: type) -> type[c.Structure]:
    types = {int: c.c_int, float: c.c_float}
    members = [(name, types[kind]) for name, kind in fields.__annotations__.items()]
    return type(fields.__name__, (c.Structure,), {"_fields_": members})


class FrameContext(c.Structure):
    _fields_ = [
        *((name, c.c_void_p * 3) for name in ("source", "reference", "recon", "padded_source")),
        *(
            (name, c.c_void_p)
            for name in (
                "blocks",
                "terms",
                "step_offsets",
                "caches",
                "stats",
                "filter",
                "corrections",
            )
        ),
        *((name, c.c_void_p) for name in ("inherited_cdfs", "adapted_cdfs", "cursors")),
        *((name, c.c_void_p) for name in DECODER_TABLES + ENCODER_TABLES),
        *((name, c.c_int * len(KINDS)) for name in ("first_bank", "bank_count")),
        *((name, c.c_int) for name in (*Geometry._fields, "key", "layer", "tier")),
        ("has_step_offsets", c.c_int),
        ("shifts", c.c_int16 * (2 * SHIFTS)),
        ("motion_scale", c.c_float),
        *((name, _struct_of(Quantiser)) for name in ("luma", "chroma")),
        ("speed", _struct_of(SpeedSettings)),
    ]

    def set_tables(self, tables: Tables, names: tuple[str, ...], address: Address) -> None:
        self.first_bank = tables.first_banks
        self.bank_count = tables.bank_counts
        for name in names:
            setattr(self, name, address(getattr(tables, name)))

    def set_geometry(self, geometry: Geometry) -> None:
        self.columns, self.rows, self.slice_rows, self.tools = geometry

    def set_params(self, params: FrameParams) -> None:
        self.key = params.key
        self.layer = params.layer
        self.tier = params.tier
        self.has_step_offsets = params.has_step_offsets
        self.shifts = sum(params.shifts, ())
        self.luma = params.luma
        self.chroma = params.chroma
        self.speed = params.speed


def plane_addresses(start: int, geometry: Geometry) -> tuple[int, int, int]:
    return start, start + 256 * geometry.blocks, start + 320 * geometry.blocks


class ProblemRecord(c.Structure):
    _fields_ = [
        *((name, c.c_void_p) for name in ("signals", "atoms", "gram", "planes")),
        *((name, c.c_void_p) for name in ("indices", "values")),
        *((name, c.c_int) for name in ("signal_count", "length", "padded", "sparsity")),
        ("plane_count", c.c_int),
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
