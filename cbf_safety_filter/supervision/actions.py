"""What the node does in a tick: one action for each belief, operator's request and policy."""

from enum import Enum, auto


class Belief(Enum):
    """In the reported state."""

    NONE = auto()  # no state has been flown on, so there is nothing to reckon from
    TRUSTED = auto()  # it is fresh, and the only opinion
    SPLIT = auto()  # it is fresh, but has drifted or jumped, and may yet be right
    AWAITED = auto()  # it is stale, but the next is not yet due at the rate that was seen
    DISPUTED = auto()  # it is fresh, but dead reckoning gives a second opinion
    REJECTED = (
        auto()
    )  # that dispute has mattered for too long, or no state has followed it or a restart
    LOST = auto()  # it has stopped, and was trusted until then


class Action(Enum):
    FILTER = auto()  # the planner's command, on the reported state
    DEPART = auto()  # a retreat in the planner's place, on the reported state
    WAIT = auto()  # the planner's command, on the second opinion
    GUARD = auto()  # keep both opinions safe
    GUARD_OR_RETREAT = auto()  # the same, until a retreat is due
    RETREAT = auto()  # on the second opinion
    BRAKE = auto()  # on the filter's own dead reckoning, for brake_time
    BRAKE_SECOND = auto()  # on the second opinion, for brake_time
    ZERO = auto()


_A = Action
_COLUMNS = "request", "retreat", "brake", "zero"  # the operator's, or else on_lost_state
_TABLE = {
    Belief.NONE: (_A.ZERO, _A.ZERO, _A.ZERO, _A.ZERO),
    Belief.TRUSTED: (_A.DEPART, _A.FILTER, _A.FILTER, _A.FILTER),
    Belief.SPLIT: (_A.GUARD_OR_RETREAT, _A.GUARD, _A.GUARD, _A.GUARD),
    Belief.AWAITED: (_A.RETREAT, _A.WAIT, _A.BRAKE, _A.ZERO),
    Belief.DISPUTED: (_A.GUARD_OR_RETREAT, _A.GUARD_OR_RETREAT, _A.GUARD, _A.GUARD),
    Belief.REJECTED: (_A.RETREAT, _A.RETREAT, _A.BRAKE_SECOND, _A.ZERO),
    Belief.LOST: (_A.RETREAT, _A.RETREAT, _A.BRAKE, _A.ZERO),
}


def action_for(belief: Belief, requested: bool, on_lost_state: str) -> Action:
    return _TABLE[belief][_COLUMNS.index("request" if requested else on_lost_state)]
