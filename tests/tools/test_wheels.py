"""Each platform's libraries are of the kind that its wheel's tag promises."""

import re
import runpy
import struct

import pytest

from tests.support import ROOT

BUILD = runpy.run_path(str(ROOT / "kernels" / "build.py"))


def tag_of(library):
    """From the header of an ELF, Mach-O or PE file."""
    if library.startswith(b"\x7fELF"):
        machine = {62: "x86_64", 183: "aarch64"}[struct.unpack_from("<H", library, 18)[0]]
        newest = max([17, *map(int, re.findall(rb"GLIBC_2\.(\d+)", library))])
        return f"manylinux_2_{newest}_{machine}"
    if library.startswith(b"\xcf\xfa\xed\xfe"):
        machine = {7: "x86_64", 12: "arm64"}[library[4]]
        build_version = re.search(rb"\x32\0\0\0.\0\0\0\x01\0\0\0.(.)(.)\0", library, re.S)
        return f"macosx_{build_version[2][0]}_{build_version[1][0]}_{machine}"
    header = struct.unpack_from("<I", library, 60)[0]
    return {b"PE\0\0\x64\x86": "win_amd64"}[library[header : header + 6]]


@pytest.mark.parametrize("tag", BUILD["WHEEL_TAGS"])
def test_a_library_matches_its_wheels_tag(tag, tmp_path, monkeypatch):
    monkeypatch.undo()  # back to the real cache folder, which the compiler reuses
    library = BUILD["build_processor_check"](BUILD["WHEEL_TAGS"][tag], tmp_path)
    assert tag_of(library.read_bytes()) == tag
    assert tag in (ROOT / "Makefile").read_text()
