"""Writes the browser encoder's constants from Python's: `python -m tests.web.tuning`."""

import json
import re
from importlib import import_module

from sparsecast.encoding.effort import LADDER
from sparsecast.encoding.presets import PRESETS, for_new_picture
from sparsecast_client.assets import WEB
from sparsecast_kernels import bases, layout

PATH = WEB / "encoder" / "tuning.js"
_HEAD = """\
// Written by `python -m tests.web.tuning`. The Python modules of these names explain the values.
// deno-fmt-ignore-file
"""
_PACKAGES = {
    "sparsecast.encoding": "adaptive_quant config cost_model effort frame_coder frame_fitter gop live "
    "rate_control scaling scene_change scroll size_model stream_encoder",
    "sparsecast": "packet",
    "sparsecast_client": "send_window",
    "sparsecast_kernels": "entropy layout tables",
}


def _constants(module, used):
    """Those that the module itself defines, and that some script reads."""
    with open(module.__file__, encoding="utf-8") as file:
        assignments = re.findall(r"^([A-Z_, \d]+) = ", file.read(), re.MULTILINE)
    names = [name for targets in assignments for name in targets.split(", ")]
    values = {name.lstrip("_"): getattr(module, name) for name in names}
    plain = int, float, tuple, dict
    return {
        k: v
        for k, v in values.items()
        if k in used - {"LADDER", "PRESETS"} and isinstance(v, plain)
    }


def _preset(preset):
    speeds = {"speed": preset.speed, "new_picture_speed": for_new_picture(preset).speed}
    return vars(preset) | {name: speed._asdict() for name, speed in speeds.items()}


def text():
    scripts = [path for path in WEB.rglob("*.js") if path != PATH]
    used = {word for path in scripts for word in re.findall(r"\w+", path.read_text("utf-8"))}
    groups = {
        name.upper(): _constants(import_module(f"{package}.{name}"), used)
        for package, names in _PACKAGES.items()
        for name in names.split()
    }
    fields = layout.Quantiser.__annotations__ | layout.SpeedSettings.__annotations__
    groups["RECORDS"] = {
        "BLOCK_STATS": layout.BLOCK_STATS.names,
        "COST_CACHE_BYTES": layout.COST_CACHE.itemsize,
        "TERM_BYTES": layout.TERM.itemsize,
        "FLOAT_FIELDS": [name for name, kind in fields.items() if kind is float],
    }
    groups["BASES"] = {"COSINES": bases.COSINES[8].tolist(), "SCAN": bases.SCAN.tolist()}
    groups["PRESETS"] = {name: _preset(preset) for name, preset in PRESETS.items()}
    lines = [_HEAD]
    for group, values in groups.items():
        entries = "".join(f"  {name}: {json.dumps(value)},\n" for name, value in values.items())
        lines.append(f"export const {group} = {{\n{entries}}};")
    steps = "".join(f"  {json.dumps(_preset(preset))},\n" for preset in LADDER.values())
    return "\n".join([*lines, f"export const LADDER = [\n{steps}];\n"])


if __name__ == "__main__":
    PATH.write_text(text(), "utf-8")
