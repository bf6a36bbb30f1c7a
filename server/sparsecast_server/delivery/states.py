"""A viewer's states, and what moves it between them. docs/delivery.md has the diagram."""

from enum import Enum, auto


class State(Enum):
    PAUSED = auto()
    """It is sent nothing, and wants no track."""
    JOINING = auto()
    """It is sent what the newest frame depends on, and has yet to be shown a frame."""
    AWAITING_KEY = auto()
    """The GOP so far is too long for it or for its link, so it has asked for a key frame."""
    SHOWING = auto()
    """It is sent each frame that is fresh, and acknowledges every packet."""
    KEEPING_UP = auto()
    """It has the newest frame. In a crowd it is sent the next ones without any decision."""


class Event(Enum):
    PAUSE = auto()
    RESUME = auto()
    REJOIN = auto()
    """It has another rendition, or lateness that is not its link's doing."""
    ASK_FOR_KEY = auto()
    SEND_BARRIER = auto()
    SEND_HIDDEN = auto()
    """A packet only leads up to the picture."""
    SEND_SHOWN = auto()
    SEND_IN_STEP = auto()
    """The packet is the newest, none was skipped for it, and the delay is low."""


_PLAYING = [state for state in State if state is not State.PAUSED]

TRANSITIONS: dict[Event, dict[State, State]] = {
    Event.PAUSE: dict.fromkeys(State, State.PAUSED),
    Event.RESUME: dict.fromkeys(State, State.JOINING),
    Event.REJOIN: dict.fromkeys(_PLAYING, State.JOINING),
    Event.ASK_FOR_KEY: {State.JOINING: State.AWAITING_KEY},
    Event.SEND_BARRIER: {State.KEEPING_UP: State.SHOWING},
    Event.SEND_HIDDEN: {State.AWAITING_KEY: State.JOINING, State.KEEPING_UP: State.SHOWING},
    Event.SEND_SHOWN: dict.fromkeys(_PLAYING, State.SHOWING),
    Event.SEND_IN_STEP: dict.fromkeys(_PLAYING, State.KEEPING_UP),
}
"""A state that an event does not list stays as it is."""
