"""Python's mirrors of the C++ records and constants, against the compiler's own view."""

import ctypes
import subprocess

from sparsecast_kernels import layout, records
from sparsecast_kernels.cuda import records as cuda_records
from sparsecast_kernels.formats import Tool
from tests.support import ROOT, program

NESTED = {name: kind for name, kind in records.FrameContext._fields_ if name in ("luma", "speed")}
STRUCTS = {
    "FrameContext": records.FrameContext,
    "Problem": records.ProblemRecord,
    "Quantiser": NESTED["luma"],
    "SpeedSettings": NESTED["speed"],
    "DeviceFrame": cuda_records.DeviceFrame,
}
DTYPES = {
    "Block": layout.BLOCK,
    "Term": layout.TERM,
    "BlockStats": layout.BLOCK_STATS,
    "FilterState": layout.FILTER_STATE,
    "Report": cuda_records.REPORT,
}
PYTHON_ONLY = ("ATOM_UNIT", "TAP_UNIT", "MAX_TAP")


def claims():
    def field(record, name, offset, size):
        return f"__builtin_offsetof({record}, {name}) == {offset} && sizeof({record}::{name}) == {size}"

    for record, struct in STRUCTS.items():
        yield f"sizeof({record}) == {ctypes.sizeof(struct)}"
        for name, kind in struct._fields_:
            yield field(record, name, getattr(struct, name).offset, ctypes.sizeof(kind))
            is_float = int(kind is ctypes.c_float)
            yield f"__is_same(decltype({record}::{name}), float) == {is_float}"
    for record, dtype in DTYPES.items():
        yield f"sizeof({record}) == {dtype.itemsize}"
        for name, (kind, offset) in dtype.fields.items():
            if name != "padding":
                yield field(record, name, offset, kind.itemsize)
    for name, value in vars(layout).items():
        if name.isupper() and isinstance(value, int) and name not in PYTHON_ONLY:
            yield f"{name} == {value}"
    for tool in Tool:
        yield f"{tool.name} == {tool.value}"
    yield f"COUNTERS == {cuda_records.COUNTERS}"
    yield f"sizeof(CostCache) == {layout.COST_CACHE.itemsize}"


def complaints(claims):
    names = "contexts", "formats", "problem", "loop_filter"
    headers = "".join(f'#include "{name}.h"\n' for name in names)
    emulator = f'#include "{ROOT}/tests/cuda/emulator.h"\n#include "../cuda/frame.cuh"\n'
    source = (
        emulator + headers + "".join(f'static_assert({claim}, "{claim}");\n' for claim in claims)
    )
    command = [program("g++"), "-std=c++20", "-fsyntax-only", "-xc++", "-"]
    folder = ROOT / "kernels" / "common"
    return subprocess.run(command, input=source, cwd=folder, capture_output=True, text=True).stderr


def test_every_offset_size_and_constant_agrees():
    assert complaints(claims()) == ""
    assert "static assertion failed" in complaints(["sizeof(Block) == 1"])
