"""Turning each encoding that DDS may use for a message into the one that ROS itself sends.

That one is little-endian XCDR1. XCDR2 aligns to at most 4 bytes, not 8, and puts a length before a
sequence of structs. Its delimited form also puts one before each struct. The node and replay both
come here, so they understand the same senders. It needs neither ROS nor ``rosbags``.
"""

import struct
from typing import Any

ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseStamped"
WRENCH = "geometry_msgs/msg/WrenchStamped"
DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"
CLOCK = "rosgraph_msgs/msg/Clock"
STRING = "std_msgs/msg/String"

PLAIN = b"\x00\x01"
START = 4  # of the payload, from which fields are aligned

# By the second byte of a message, less its lowest bit, which is set for little-endian.
_XCDR1, _XCDR2, _DELIMITED = 0x00, 0x06, 0x08
_REFUSED = {0x02: "PL_CDR", 0x04: "XML", 0x0A: "PL_CDR2"}

# A tuple is a struct, a list is a sequence, ``str`` is a string, and text is a ``struct`` format.
_TIME, _VECTOR = ("i", "I"), ("3d",)
_HEADER = (_TIME, str)
_LAYOUTS = {
    ODOMETRY: (_HEADER, str, ((_VECTOR, ("4d",)), "36d"), ((_VECTOR, _VECTOR), "36d")),
    POSE: (_HEADER, (_VECTOR, ("4d",))),
    WRENCH: (_HEADER, (_VECTOR, _VECTOR)),
    DIAGNOSTICS: (_HEADER, [("B", str, str, str, [(str, str)])]),
    CLOCK: (_TIME,),
    STRING: (str,),
}


def as_plain(data: bytes, kind: str) -> bytes:
    """A message of one of the types above, as ROS would have sent it.

    Raises:
        ValueError: it is in another encoding, or is no such message.
    """
    if kind not in _LAYOUTS:
        raise ValueError(f"the filter does not use {kind}")
    form = int.from_bytes(data[:2], "big") & ~1
    if len(data) < START or form not in (_XCDR1, _XCDR2, _DELIMITED):
        name = _REFUSED.get(form, f"0x{data[:2].hex()}")
        raise ValueError(f"the encoding is {name}, not XCDR1 or plain or delimited XCDR2")
    copier = _Copier(data, form)
    try:
        copier.copy(_LAYOUTS[kind])
    except struct.error:
        raise ValueError("the bytes end before the message does") from None
    return PLAIN + b"\0\0" + copier.plain


class _Copier:
    def __init__(self, data: bytes, form: int) -> None:
        self._data, self._form, self._place = data[START:], form, 0
        self._order = "<" if data[1] & 1 else ">"
        self.plain = bytearray()

    def copy(self, layout: Any) -> None:
        if isinstance(layout, str):
            self._put(layout, *self._take(layout))
        elif layout is str:
            (text,) = self._take(f"{self._take('I')[0]}s")
            text = text[:-1].decode(errors="replace").encode() + b"\0"
            self._put("I", len(text))
            self.plain += text
        elif self._form == _DELIMITED or (self._form == _XCDR2 and isinstance(layout, list)):
            end = self._take("I")[0] + self._place
            self._copy_members(layout)
            if not self._place <= end <= len(self._data):
                raise ValueError("an XCDR2 length does not fit what follows it")
            self._place = end  # a sender may have appended members
        else:
            self._copy_members(layout)

    def _copy_members(self, layout: Any) -> None:
        count = 1
        if isinstance(layout, list):
            (count,) = self._take("I")
            self._put("I", count)
        for _ in range(count):
            for member in layout:
                self.copy(member)

    def _take(self, code: str) -> tuple[Any, ...]:
        self._place += -self._place % min(
            struct.calcsize(code[-1]), 8 if self._form == _XCDR1 else 4
        )
        values = struct.unpack_from(self._order + code, self._data, self._place)
        self._place += struct.calcsize(code)
        return values

    def _put(self, code: str, *values: Any) -> None:
        self.plain += bytes(-len(self.plain) % struct.calcsize(code[-1]))
        self.plain += struct.pack("<" + code, *values)
