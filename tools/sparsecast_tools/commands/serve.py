"""`serve` and `run`, whose flags are the server's settings."""

from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from pydantic.fields import FieldInfo

import sparsecast_server
from sparsecast_server import Settings, SettingsError

from ..run import run_script

_PAIR_FLAGS = {"source": "SOURCE", "microphone": "DEVICE"}
# A section of --help starts at each of these options.
_SECTIONS = {
    "publish_token": "Tokens",
    "host": "Address",
    "demo": "Sources",
    "qp": "Quality",
    "record": "History and recording",
    "open": "Access",
    "max_pixels": "Limits",
    "broker": "Other",
}


class _SettingsCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: list[tuple[str, list[tuple[str, str]]]] = []
        for option in self.get_params(ctx):
            if option.name in _SECTIONS:
                sections.append((_SECTIONS[option.name], []))
            if isinstance(option, click.Option) and (row := option.get_help_record(ctx)):
                sections[-1][1].append(row)
        for title, rows in sections:
            with formatter.section(title):
                formatter.write_dl(rows)


def _option(name: str, field: FieldInfo) -> click.Option:
    kind = field.annotation
    flag = f"--{name.replace('_', '-')}"
    default = "" if field.default in (None, False, [], {}) else f"  [default: {field.default}]"
    extra: dict[str, Any] = {"metavar": "N" if {int, float} & {kind, *get_args(kind)} else None}
    if kind is bool:
        extra = {"is_flag": True}
    elif get_origin(kind) is Literal:
        extra = {"type": click.Choice(get_args(kind))}
    elif get_origin(kind) in (list, dict):
        extra = {"multiple": True}
    return click.Option(
        [flag],
        default=None,
        envvar=f"SPARSECAST_{name.upper()}",
        help=f"{field.description}{default}",
        **extra,
    )


def _by_name(flag: str, pairs: tuple[str, ...]) -> dict[str, str]:
    values = {name: value for name, _, value in (pair.partition("=") for pair in pairs)}
    if len(values) < len(pairs) or not all(values.values()):
        raise SettingsError(
            f"give each --{flag} as NAME={_PAIR_FLAGS[flag]}, with a name of its own"
        )
    return values


def _settings_options() -> list[click.Parameter]:
    fields = Settings.model_fields.items()
    config = click.Option(
        ["--config"], type=Path, envvar="SPARSECAST_CONFIG", help="A TOML file of settings."
    )
    return [*(_option(name, field) for name, field in fields if name != "streams"), config]


def _settings(config: Path | None, **flags: Any) -> Settings:
    chosen = {name: value for name, value in flags.items() if value not in (None, ())}
    for flag in _PAIR_FLAGS.keys() & chosen.keys():
        chosen[flag] = _by_name(flag, chosen[flag])
    return Settings.load(config, **chosen)


@click.command(cls=_SettingsCommand, params=_settings_options())
def serve(**flags: Any) -> None:
    """Run the streaming server.

    A flag beats its variable, such as SPARSECAST_WATCH_TOKEN, which beats the file.
    """
    sparsecast_server.serve(_settings(**flags), click.echo)


@click.command(
    cls=_SettingsCommand,
    params=_settings_options(),
    context_settings={"allow_interspersed_args": False},
)
@click.argument("script", type=click.Path(exists=True))
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def run(script: str, arguments: tuple[str, ...], **flags: Any) -> None:
    """Run an OpenCV SCRIPT unchanged, with its windows in a browser.

    The flags are those of serve, and go before SCRIPT. All that follows it is the script's.
    """
    run_script(script, arguments, _settings(**flags))
