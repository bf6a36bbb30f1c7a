"""From a page's keys and mouse to the numbers that OpenCV gives for them."""

import sys
from typing import Any

from . import constants as cv

_CONTROL_KEYS = {"Backspace": 8, "Tab": 9, "Enter": 13, "Escape": 27}
# OpenCV passes on each system's own codes: X11's, Windows' and macOS's.
_SYSTEM_KEYS = {
    "Home": (0xFF50, 0x24 << 16, 0xF729),
    "ArrowLeft": (0xFF51, 0x25 << 16, 0xF702),
    "ArrowUp": (0xFF52, 0x26 << 16, 0xF700),
    "ArrowRight": (0xFF53, 0x27 << 16, 0xF703),
    "ArrowDown": (0xFF54, 0x28 << 16, 0xF701),
    "PageUp": (0xFF55, 0x21 << 16, 0xF72C),
    "PageDown": (0xFF56, 0x22 << 16, 0xF72D),
    "End": (0xFF57, 0x23 << 16, 0xF72B),
    "Insert": (0xFF63, 0x2D << 16, 0xF727),
    "Delete": (0xFFFF, 0x2E << 16, 0xF728),
    **{f"F{n + 1}": (0xFFBE + n, 0x70 + n << 16, 0xF704 + n) for n in range(12)},
}
_SYSTEM = {"win32": 1, "darwin": 2}.get(sys.platform, 0)

_BUTTONS = "left", "right", "middle"  # in the order of OpenCV's events
_FIRST_EVENTS = {
    "down": cv.EVENT_LBUTTONDOWN,
    "up": cv.EVENT_LBUTTONUP,
    "double": cv.EVENT_LBUTTONDBLCLK,
}
_FLAGS = {
    "left": cv.EVENT_FLAG_LBUTTON,
    "right": cv.EVENT_FLAG_RBUTTON,
    "middle": cv.EVENT_FLAG_MBUTTON,
    "ctrl": cv.EVENT_FLAG_CTRLKEY,
    "shift": cv.EVENT_FLAG_SHIFTKEY,
    "alt": cv.EVENT_FLAG_ALTKEY,
}
_WHEEL_DELTA = 120  # of one notch
_MAX_WHEEL_DELTA = 0x7FFF


def key_code(data: dict[str, Any]) -> int | None:
    """Returns what `waitKeyEx` gives, or None for a key such as Shift, which ends no wait."""
    key = data["key"]
    if len(key) == 1:
        modifiers = data["modifiers"]
        # Windows reports AltGr as both Ctrl and Alt.
        is_control = "ctrl" in modifiers and "alt" not in modifiers and key.isascii()
        return ord(key) & 0x1F if is_control and key.isalpha() else ord(key)
    return _SYSTEM_KEYS[key][_SYSTEM] if key in _SYSTEM_KEYS else _CONTROL_KEYS.get(key)


def mouse_events(data: dict[str, Any]) -> list[tuple[int, int]]:
    """Returns each event with its flags. A wheel's delta is in their upper 16 bits."""
    flags = sum(_FLAGS.get(name, 0) for name in {*data["buttons"], *data["modifiers"]})
    action = data["action"]
    if action == "move":
        return [(cv.EVENT_MOUSEMOVE, flags)]
    if action == "wheel":
        right, down = data["wheel"]
        turns = (cv.EVENT_MOUSEWHEEL, -down), (cv.EVENT_MOUSEHWHEEL, right)
        return [(event, _wheel_delta(notches) << 16 | flags) for event, notches in turns if notches]
    if action in _FIRST_EVENTS and data["button"] in _BUTTONS:
        return [(_FIRST_EVENTS[action] + _BUTTONS.index(data["button"]), flags)]
    return []


def _wheel_delta(notches: float) -> int:
    size = max(round(min(abs(notches) * _WHEEL_DELTA, _MAX_WHEEL_DELTA)), 1)
    return size if notches > 0 else -size
