"""The tree in docs/architecture.md, from the first sentence of each source file."""

import re

from tests.support import ROOT

PAGE = ROOT / "docs" / "architecture.md"
START, END = "<!-- python -m tests.surface writes this part -->\n", "\n## Glossary"
FOLDERS = [
    "tools/sparsecast_tools",
    "server/sparsecast_server",
    "client/sparsecast_client",
    "client/web",
    "codec/sparsecast",
    "kernels/sparsecast_kernels",
    "kernels/common",
    "kernels/driver",
    "kernels/cpu",
    "kernels/cuda",
    "kernels/lab",
]
_SUFFIXES = (".py", ".js", ".h", ".cpp", ".cu", ".cuh")
_NOT_OPENED = ("bench", "commands", "lab", "reference")  # one line stands for each


def _job(path):
    opening = re.match(r'"""(.+?)"""|/\*\*(.+?)\*/|((?://[^\n]*\n)+)', path.read_text(), re.S)
    assert opening, f"{path} does not say what it is for"
    text = re.sub(r"^\s*(//|\*)", "", opening[opening.lastindex], flags=re.M)
    return re.split(r"\.(?: |$)", " ".join(text.split()))[0]


def _rows(folder, prefix=""):
    for path in sorted(folder.iterdir()):
        if (path / "__init__.py").exists():
            yield f"| `{prefix}{path.name}/` | {_job(path / '__init__.py')} |"
            if path.name not in _NOT_OPENED:
                yield from _rows(path, f"{prefix}{path.name}/")
        elif path.is_dir() and any(path.glob("*.js")):
            yield from _rows(path, f"{prefix}{path.name}/")
        elif path.suffix in _SUFFIXES and not path.name.startswith("_"):
            yield f"| `{prefix}{path.name}` | {_job(path)} |"


def architecture_page():
    before, _, rest = PAGE.read_text().partition(START)
    tables = (
        "\n".join(
            ["", f"### {folder}", "", "| File | Job |", "|---|---|", *_rows(ROOT / folder), ""]
        )
        for folder in FOLDERS
    )
    return before + START + "".join(tables) + rest[rest.index(END) :]
