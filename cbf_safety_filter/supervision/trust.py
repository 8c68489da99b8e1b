"""How far states that follow on from each other are trusted, and what changes that."""

from enum import Enum, auto


class Trust(Enum):
    AGREED = auto()  # they are within the declared bounds
    SUSPECT = auto()  # a stray one was not
    DOUBTED = auto()  # they are not, but the residual is bounded or follows the thrust
    DRIFTING = auto()  # position and velocity part ways, and either may be right
    POSITIONS = auto()  # they part ways, and it is the velocity that is wrong


class Event(Enum):
    AGREE = auto()  # no window has broken the bounds for long enough
    STRAY = auto()  # a state breaks them
    BREAK = auto()  # so do those after it
    DRIFT = auto()  # the position leaves its velocity, by more than noise explains
    MISLEAD = auto()  # and the velocity is to blame
    SETTLE = auto()  # it no longer does


_A, _S, _D, _G, _P = Trust
TRANSITIONS = {  # the next trust, from each of them in turn
    Event.AGREE: (_A, _A, _A, _G, _A),
    Event.STRAY: (_S, _S, _D, _G, _P),
    Event.BREAK: (_D, _D, _D, _G, _P),
    Event.DRIFT: (_A, _S, _G, _G, _P),
    Event.MISLEAD: (_A, _S, _P, _P, _P),
    Event.SETTLE: (_A, _S, _D, _D, _D),
}


def after(trust: Trust, event: Event) -> Trust:
    return TRANSITIONS[event][trust.value - 1]
