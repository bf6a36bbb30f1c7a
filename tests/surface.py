"""The public surface, as a line for each promise, and the page that lists the commands.

`python -m tests.surface` adds new lines to tests/vectors/surface.txt and writes the pages.
"""

import inspect
from importlib import import_module

import click

from sparsecast_kernels.formats import NEWEST
from sparsecast_server import Settings
from sparsecast_server.http.routes import routes
from sparsecast_tools.cli import main
from tests import tree
from tests.support import ROOT

RELEASED = ROOT / "tests" / "vectors" / "surface.txt"
COMMANDS_PAGE = ROOT / "docs" / "commands.md"

MODULES = [
    "sparsecast",
    "sparsecast.metrics",
    "sparsecast.training",
    "sparsecast_client",
    "sparsecast_client.notebook",
    "sparsecast_server",
]
MEMBERS = {
    "AudioChunk": "seconds timestamp sender",
    "Decoder": "__init__ decode add_dictionary",
    "Dictionary": "load from_bytes id __bytes__",
    "Encoder": "__init__ encode reconstruction qp bitrate fps backend",
    "Frame": "from_planes from_rgb from_bgr from_depth with_data with_focus with_arrays data data_size arrays arrived to_rgb to_bgr at planes width height timestamp look",
    "Look": "__init__ matrix full_range aspect",
    "Packet": "parse key layer __bytes__ __len__",
    "Publisher": "send events send_audio audio record mark_offline close sent dropped __enter__ __aenter__",
    "Service": "push events send_audio audio record process start stop",
    "Settings": "load",
    "Viewer": "send asend audio send_audio close live problem dropped __enter__ __aenter__ __next__ __anext__",
}
_SHARED_FLAGS = ("--json", "--overwrite")
_INTRODUCTION = """# Commands

`sparsecast COMMAND --help` prints the same. Where a command lists `--json`, that prints its report
as JSON. An existing file is replaced only with `--overwrite` (`-f`). A failure is one line on
standard error and status 1, or status 2 for a wrong command line.

`sparsecast bench` alone runs `bench codec`. A flag may name the measurement too, as in
`sparsecast bench CLIP --peers`; it then warns of any option that the measurement does not take.
"""


def public_names():
    """Each dotted name with its object."""
    for module in map(import_module, MODULES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", (value := getattr(module, name))
            for member in MEMBERS.get(name, "").split():
                yield f"{module.__name__}.{name}.{member}", getattr(value, member)


def _arguments(function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name == "self":
            continue
        optional = each.default is not each.empty
        default = (
            repr(each.default) if isinstance(each.default, str | float | int | None) else "..."
        )
        if each.name in ("version", "format_version") and each.default == NEWEST:
            default = "the newest"
        yield (
            {each.KEYWORD_ONLY: "", each.VAR_KEYWORD: "**"}.get(each.kind, f"{place}: ")
            + each.name
            + f"={default}" * optional
        )


def commands(group=main, words="sparsecast"):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        if isinstance(command, click.Group):
            yield from commands(command, f"{words} {name}")
            if default := command.get_command(None, ""):
                yield f"{words} {name}", default
        else:
            yield f"{words} {name}", command


def _options(command):
    return [each for each in command.params if isinstance(each, click.Option)]


def _usage(words, command):
    places = [each for each in command.params if isinstance(each, click.Argument)]
    names = [(each.metavar or each.name.upper(), each.required) for each in places]
    return " ".join([words, *(name if required else f"[{name}]" for name, required in names)])


def _choices(option):
    return list(getattr(option.type, "choices", ()))


def promises():
    for name, value in public_names():
        yield name
        if inspect.isfunction(value) or inspect.ismethod(value):
            yield from (f"{name}({argument})" for argument in _arguments(value))
        elif inspect.isclass(value) and issubclass(value, Exception):
            yield f"{name} is a {value.__base__.__name__}"
    yield from (f"setting {name}" for name in Settings.model_fields)
    for words, command in commands():
        yield _usage(words, command)
        for option in _options(command):
            yield from (f"{words} {flag}" for flag in option.opts + option.secondary_opts)
            yield from (f"{words} {option.opts[0]} {choice}" for choice in _choices(option))
            yield from [f"{words} ${option.envvar}"] * bool(option.envvar)
    for route in routes.routes:
        yield from (f"{verb} {route.path}" for verb in getattr(route, "methods", ["WEBSOCKET"]))


def _row(option):
    flags = ", ".join(f"`{flag}`" for flag in option.opts + option.secondary_opts)
    meaning, _, default = option.help.partition("  [default: ")
    default, plain = default.removesuffix("]"), option.default
    if isinstance(option.show_default, str):
        default = option.show_default
    elif not option.is_flag and type(plain) in (int, float, str, list, type(ROOT)):
        default = ", ".join(map(str, plain if isinstance(plain, list) else [plain]))
    meaning += f" One of {', '.join(_choices(option))}." * bool(_choices(option))
    return f"| {flags} | {meaning}{' Repeatable.' * option.multiple} | {default} |"


def commands_page():
    parts = [_INTRODUCTION]
    for words, command in commands():
        if command.hidden:
            continue
        flags = [option.opts[0] for option in _options(command)]
        usage = [_usage(words, command), *(f"[{flag}]" for flag in _SHARED_FLAGS if flag in flags)]
        parts += [f"## {words.removeprefix('sparsecast ')}\n", f"    {' '.join(usage)}\n"]
        parts.append(" ".join(command.help.split()) + "\n")
        if rows := [_row(each) for each in _options(command) if each.opts[0] not in _SHARED_FLAGS]:
            parts.append("\n".join(["| Flag | Meaning | Default |", "|---|---|---|", *rows, ""]))
    return "\n".join(parts)


if __name__ == "__main__":
    RELEASED.write_text("\n".join(sorted({*RELEASED.read_text().splitlines(), *promises()})) + "\n")
    COMMANDS_PAGE.write_text(commands_page())
    tree.PAGE.write_text(tree.architecture_page())
