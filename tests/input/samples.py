"""Input as a page sends it."""


def key(name, *modifiers):
    return {"key": name, "code": f"Key{name}", "repeat": False, "modifiers": list(modifiers)}


def mouse(action, x=0, y=0, **fields):
    rest = {"size": [64, 48], "wheel": [0, 0], "button": "", "buttons": [], "modifiers": []}
    return {"action": action, "x": x, "y": y} | rest | fields


def gamepad(axis, pressed=0):
    return {"index": 0, "axes": [axis, 0], "buttons": [pressed]}
