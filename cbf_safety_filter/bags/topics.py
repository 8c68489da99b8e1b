"""Finding the filter's topics in a bag, whatever they were remapped to."""

import posixpath
import re
from collections.abc import Mapping
from typing import NamedTuple

from cbf_safety_filter.bags import messages
from cbf_safety_filter.bags.reader import BagReader
from cbf_safety_filter.errors import ConfigError, FileError

STATES = (messages.ODOMETRY, messages.POSE)
# Each role's type, its name in the node, and a word that gives a remapped one away.
_ROLES = {
    "state": (messages.ODOMETRY, "state", "state"),
    "nominal": (messages.WRENCH, "cmd_nominal", "nominal"),
    "safe": (messages.WRENCH, "cmd_safe", "safe"),
}
# Where several are left: who usually sends the nominal command, and who obeys the safe one.
_ENDS = {
    "nominal": r"nominal|plan|guid|desired|request|teleop|unsafe|unfiltered|(?<![a-z])raw",
    "safe": r"thruster|actuator|driver|rcs|(?<!un)(safe|filtered)",
}


class Topics(NamedTuple):
    """Topic names. Each is empty where the bag has none."""

    state: str
    nominal: str
    safe: str
    steps: str
    clock: str


def find_topics(bag: BagReader, given: Mapping[str, str]) -> Topics:
    """``given`` fixes the topic of ``state``, ``nominal`` or ``safe``; "" means none."""
    found = {role: _checked(bag, role, name) for role, name in given.items()}

    def shared_namespaces(name: str) -> int:
        return len(posixpath.commonpath([f"/{name}", f"/{found.get('state', '')}"]))

    def free(kind: str) -> list[str]:
        names = [n for n, topic in bag.topics.items() if topic.kind == kind and topic.count]
        names = [name for name in names if name not in found.values()]
        nearest = max(map(shared_namespaces, names), default=0)
        return [name for name in names if shared_namespaces(name) == nearest]

    roles = _ROLES
    if not any(each.kind == messages.ODOMETRY and each.count for each in bag.topics.values()):
        roles = _ROLES | {"state": (messages.POSE, "pose", "pose")}
    for role, (kind, usual, word) in roles.items():
        named = [name for name in free(kind) if name.rpartition("/")[2] == usual]
        named = named or [n for n in free(kind) if re.search(f"(?<!un){word}[^/]*$", n)]
        if role not in found and len(named) == 1:
            found[role] = named[0]
    for role, words in _ENDS.items():
        choices = free(messages.WRENCH)
        named = [name for name in choices if re.search(words, name.lower())]
        if role not in found and len(choices) > len(named) == 1:
            found[role] = named[0]
    for role, (kind, _, _) in roles.items():
        if role in found:
            continue
        if len(choices := free(kind)) > 1:
            raise FileError(
                bag.path,
                f"the {role} topic could be any of {', '.join(sorted(choices))}; "
                f"choose with --{role}-topic",
            )
        found[role] = choices[0] if choices else ""
    if not found["state"]:
        lack = f"has no {messages.ODOMETRY} messages for a state, and no {messages.POSE}"
        raise FileError(bag.path, f"{lack}. It has: {bag.listing()}")
    steps = [name for name in free(messages.DIAGNOSTICS) if name.endswith("/steps")]
    clock = "/clock" if "/clock" in free(messages.CLOCK) else ""
    return Topics(**found, steps=steps[0] if len(steps) == 1 else "", clock=clock)


def _checked(bag: BagReader, role: str, name: str) -> str:
    if role not in _ROLES:
        raise ConfigError("topics", role, f"the roles are {', '.join(_ROLES)}")
    name = name if name in bag.topics or not name else "/" + name.lstrip("/")
    kinds = STATES if role == "state" else (_ROLES[role][0],)
    if name and (name not in bag.topics or bag.topics[name].kind not in kinds):
        raise FileError(bag.path, f"has no {kinds[0]} topic {name}. It has: {bag.listing()}")
    return name
