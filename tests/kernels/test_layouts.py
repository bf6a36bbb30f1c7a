"""Python's mirrors of the C++ records and constants, against the compiler's own view."""

import ctypes
import subprocess
import sys
import tempfile
from pathlib import Path

from sparsecast_kernels import layout, records
from sparsecast_kernels.cuda import records as cuda_records
from sparsecast_kernels.formats import Tool
from tests.support import ROOT, program

STRUCTS = {
    "FrameParams": layout.FrameParams,
    "FrameContext": records.FrameContext,
    "Problem": records.ProblemRecord,
    "Quantiser": layout.Quantiser,
    "SpeedSettings": layout.SpeedSettings,
    "Preset": records.Preset,
    "FrameResult": records.FrameResult,
    "Stages": records.StagesRecord,
    "CpuStages": records.CpuStagesRecord,
}
CUDA_STRUCTS = {
    "DeviceFrame": cuda_records.DeviceFrame,
}
DTYPES = {
    "Block": layout.BLOCK,
    "Term": layout.TERM,
    "BlockStats": layout.BLOCK_STATS,
    "FilterState": layout.FILTER_STATE,
}
CPU_HEADERS = [
    f"kernels/{name}"
    for name in ("driver/encoder.cpp", "cpu/stages.h", "common/problem.h", "common/loop_filter.h")
]
PYTHON_ONLY = ("ATOM_UNIT", "TAP_UNIT", "MAX_TAP")


def record_claims(structs, dtypes):
    def field(record, name, offset, size):
        return f"__builtin_offsetof({record}, {name}) == {offset} && sizeof({record}::{name}) == {size}"

    for record, struct in structs.items():
        yield f"sizeof({record}) == {ctypes.sizeof(struct)}"
        for name, kind in struct._fields_:
            yield field(record, name, getattr(struct, name).offset, ctypes.sizeof(kind))
            is_float = int(kind is ctypes.c_float)
            yield f"__is_same(decltype({record}::{name}), float) == {is_float}"
    for record, dtype in dtypes.items():
        yield f"sizeof({record}) == {dtype.itemsize}"
        for name, (kind, offset) in dtype.fields.items():
            if name != "padding":
                yield field(record, name, offset, kind.itemsize)


def constant_claims():
    for name, value in vars(layout).items():
        if name.isupper() and isinstance(value, int) and name not in PYTHON_ONLY:
            yield f"{name} == {value}"
    for member in (*Tool, *layout.Stage):
        yield f"{member.name} == {member.value}"
    for index, span in enumerate(layout.SPANS):
        yield f"{span.upper()}_SPAN == {index}"
    yield f"sizeof(CostCache) == {layout.COST_CACHE.itemsize}"


def complaints(
    claims, headers=CPU_HEADERS, compiler=(sys.executable, "-m", "ziglang", "c++", "-nostdlib++")
):
    source = "".join(f'#include "{ROOT / header}"\n' for header in headers)
    source += "".join(f'static_assert({claim}, "{claim}");\n' for claim in claims)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "claims.cpp").write_text(source)
        command = [*compiler, "-std=c++20", "-w", "-c", "claims.cpp"]
        return subprocess.run(command, cwd=folder, capture_output=True, text=True).stderr


def test_the_cuda_records_agree():
    structs = CUDA_STRUCTS | {"FrameContext": records.FrameContext}
    claims = record_claims(structs, {"Report": cuda_records.REPORT})
    headers = "tests/cuda/emulator.h", "kernels/cuda/frame.cuh"
    counters = f"COUNTERS == {cuda_records.COUNTERS}"
    assert complaints([*claims, counters], headers, [program("g++")]) == ""


def test_every_offset_size_and_constant_agrees():
    assert complaints([*record_claims(STRUCTS, DTYPES), *constant_claims()]) == ""
    assert "static assertion failed" in complaints(["sizeof(Block) == 1"])
