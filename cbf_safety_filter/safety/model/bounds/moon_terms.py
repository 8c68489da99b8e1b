"""What a moon adds to the budget of one frame. "A moon" in docs/theory/guarantee.md has each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MoonTerms:
    in_orbit: bool  # whether the frame turns with the orbit. If not, it is the body's.
    sweep: float  # rad/s, of the other body in this frame
    envelope: tuple[float, ...]  # m, of both bodies; see body.envelope
    radius: float  # m, nothing of them or of that envelope is farther from the origin
    masses: tuple[tuple[float, float], ...]  # each GM, and how far it is behind every plane, m
    swing: float  # m/s², by how much modelled gravity can change with time alone
    turning: float  # m/s³, and how fast gravity can
    pull: float  # m/s², ι, of the moon on the body
    error: float  # m, e, of the moon's place
    fence: float  # m, how far a funnel could reach before it met the other body
    ground_turn: float  # rad, by which this frame's ground may lie askew because of that error
    ground_speed: float  # m/s, at which it may move
