"""Runs tests/windows/checks.py on a Windows wheel under Wine: `make test-windows`.

It needs Debian's wine and wine64, and micromamba for conda-forge's Windows Python.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.support import ROOT
from tests.windows.checks import digest_of_packets

HOME = ROOT / ".venv" / "windows"
PYTHON = HOME / "python"
# Rust's standard library, and so pydantic and cryptography, needs this one function. Wine 8 lacks it.
_PROCESS_PRNG = """
int DllMainCRTStartup(void* module, unsigned long reason, void* unused) { return 1; }
__declspec(dllimport) unsigned char SystemFunction036(void*, unsigned long);
__declspec(dllexport) int ProcessPrng(void* to, unsigned long long size) {
  return SystemFunction036(to, size);
}
"""


def run(*words, **options):
    subprocess.run(list(map(str, words)), check=True, **options)


def install(wheel):
    if not PYTHON.exists():
        create = "create", "--quiet", "--yes", "--platform", "win-64", "--channel", "conda-forge"
        run("micromamba", *create, "--prefix", PYTHON, "python=3.12")
    (PYTHON / "DLLs" / "_wmi.pyd").unlink(missing_ok=True)  # it crashes Wine 8, and is optional
    source = HOME / "prng.c"
    source.write_text(_PROCESS_PRNG)
    compiler = sys.executable, "-m", "ziglang", "cc", "-target", "x86_64-windows-gnu", "-O3", "-s"
    run(
        *compiler,
        "-shared",
        "-nostdlib",
        source,
        "-ladvapi32",
        "-o",
        PYTHON / "bcryptprimitives.dll",
    )
    # pip reads a requirement's markers for this machine, so the ones for Windows are applied here.
    names = [name for name in dependencies() if "win32" not in name] + ["colorama"]
    pip = sys.executable, "-m", "pip", "install", "--quiet", "--upgrade", "--only-binary=:all:"
    target = (
        "--platform",
        "win_amd64",
        "--python-version",
        "3.12",
        "--target",
        PYTHON / "Lib/site-packages",
    )
    run(*pip, *target, *names)
    run(*pip, *target, "--no-deps", wheel)


def dependencies():
    return tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def main(wheel):
    if missing := [name for name in ("wine", "micromamba") if not shutil.which(name)]:
        raise SystemExit(f"make test-windows needs {' and '.join(missing)}")
    install(Path(wheel).resolve())
    wine = {"WINEPREFIX": str(HOME / "wine"), "WINEDEBUG": "-all", "LANG": "C.UTF-8"}
    wine["WINEDLLOVERRIDES"] = "ucrtbase=n,b"  # NumPy needs functions that only Microsoft's own has
    environment = os.environ | wine
    run("wine", "winecfg", "-v", "win10", env=environment)
    script = Path(__file__).with_name("checks.py")
    # Wine's Python starts only with pipes, or a console, for its standard streams.
    result = subprocess.run(
        ["wine", PYTHON / "python.exe", "-u", script, digest_of_packets()],
        env=environment,
        cwd=HOME,
        input=b"",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    print(result.stdout.decode(errors="replace"))
    raise SystemExit(result.returncode)


if __name__ == "__main__":
    main(*sys.argv[1:])
