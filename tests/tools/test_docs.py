"""The docs against the product: their examples run, and their lists are whole."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import sparsecast
from sparsecast.files.images import image_bytes
from tests import tree
from tests.support import ROOT, clip, picture, publishing
from tests.surface import COMMANDS_PAGE, commands, commands_page, promises

DOCS = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]
EXAMPLES = [
    pytest.param(language, code, id=f"{page.stem}-{language}-{number}")
    for page in DOCS
    if page.parent.name != "how-to"  # tests/web/test_how_to.py runs those
    for number, (language, code) in enumerate(
        re.findall(r"```(python|sh)\n(.+?)```", page.read_text(), re.S)
    )
]
ADDRESS = "http://127.0.0.1:8000"
each_page = pytest.mark.parametrize("page", DOCS, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.mark.parametrize(("language", "code"), EXAMPLES)
def test_an_example_runs(language, code, tmp_path, serve):
    (tmp_path / "picture.png").write_bytes(image_bytes(picture(128, 96, colour=True)))
    with sparsecast.open(tmp_path / "footage.mp4", "w") as writer:
        for frame in clip(40, 96, 64):
            writer.write(frame)

    code = code.replace("VideoCapture(0)", "VideoCapture('footage.mp4')")

    def run(code):
        program = [sys.executable] if language == "python" else ["sh", "-e"]
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        subprocess.run(
            [*program, "-c", code], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True
        )

    if ADDRESS not in code:
        return run(code)
    server, endless = serve(), re.search(r"^for .+watch\(", code, re.M)
    with publishing(server.url("cam")):
        run(code.replace(ADDRESS, server.base) + "    break" * bool(endless))


@each_page
def test_the_commands_and_flags_on_a_page_exist(page):
    flags = {
        words: {
            "--help",
            *(flag for each in command.params for flag in each.opts + each.secondary_opts),
        }
        for words, command in commands()
    }
    for line in re.findall(r"(?:`|^    )(sparsecast [a-z][^`\n]*)", page.read_text(), re.M):
        named = re.match(r"[a-z -]+?(?= [^a-z]|$)|\S+ \S+", line)[0]
        meant = [
            words
            for words in flags
            if f"{line} ".startswith(f"{words} ") or words.startswith(named)
        ]
        assert meant, line
        fit = {words: len(words) * f"{line} ".startswith(f"{words} ") for words in meant}.get
        assert set(re.findall(r"(?<= )--?[a-z][a-z-]*", line)) <= flags[max(meant, key=fit)], line


@each_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text(), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor


def test_the_commands_page_is_current():
    assert COMMANDS_PAGE.read_text() == commands_page(), "run: python -m tests.surface"


def test_the_python_page_has_every_public_name_and_argument():
    page = (ROOT / "docs" / "python.md").read_text()
    promised = [
        re.fullmatch(
            r"sparsecast\w*(?:\.metrics|\.training|\.notebook)?\.([\w.]+)(?:\((?:\d+: |\*\*)?(\w+).*\))?",
            line,
        )
        for line in promises()
    ]
    names = [match.groups() for match in promised if match]
    assert len(names) > 150
    for name, argument in names:
        name = re.sub(r"\.__\w+", "", name)
        assert re.search(rf"`{name}\b", page), name
        if argument:
            assert re.search(
                rf"`{name}\([^`]*\b{argument}\b|^\| (`\w+`, )?`{argument}`", page, re.M
            ), (name, argument)


def test_the_architecture_pages_tree_is_current():
    assert tree.PAGE.read_text() == tree.architecture_page(), "run: python -m tests.surface"


def test_the_messages_in_troubleshooting_are_the_products():
    page = (ROOT / "docs" / "troubleshooting.md").read_text()
    messages = re.findall(r"^\| (?:… )?`(.+?)`", page, re.M)
    files = [path for folder in tree.FOLDERS for path in (ROOT / folder).rglob("*.[pj][ys]")]
    source = "".join(path.read_text() for path in files)
    assert len(messages) > 20
    assert [message for message in messages if message not in source] == []


def test_the_changelog_starts_with_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert re.search(r"^## (.+)", (ROOT / "CHANGELOG.md").read_text(), re.M)[1] == version
