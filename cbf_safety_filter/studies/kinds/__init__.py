"""The kinds of flight in a campaign. Each is a function from a ``Trial`` to a ``Flight``."""

from collections.abc import Callable

from cbf_safety_filter.studies.kinds import encounters, faults
from cbf_safety_filter.studies.kinds.failure import failure
from cbf_safety_filter.studies.kinds.fuel import fuel, no_reserve
from cbf_safety_filter.studies.kinds.in_orbit import charge, close_by, cut, roam
from cbf_safety_filter.studies.kinds.indoors import indoors, rooms, rooms_with_errors
from cbf_safety_filter.studies.kinds.landing import landing, touch_and_go, wave_off
from cbf_safety_filter.studies.kinds.moon import between, chase, wait
from cbf_safety_filter.studies.kinds.near import near
from cbf_safety_filter.studies.kinds.passes import flyby, low_pass, orbit
from cbf_safety_filter.studies.kinds.trial import Flight, Trial
from cbf_safety_filter.studies.kinds.weak import weak

KINDS: dict[str, Callable[[Trial], Flight]] = {
    "near": near,
    "low-pass": low_pass,
    "flyby": flyby,
    "orbit": orbit,
    "weak": weak,
    "landing": landing,
    "wave-off": wave_off,
    "touch-and-go": touch_and_go,
    "honest": faults.honest,
    "frozen": faults.frozen,
    "lost": faults.lost,
    "clock": faults.clock,
    "twist": faults.twist,
    "slew": faults.slew,
    "failure": failure,
    "no-twist": faults.no_twist,
    "no-rate": faults.no_rate,
    "drift": faults.drift,
    "askew": faults.askew,
    "thrust": faults.thrust,
    "slow": faults.slow,
    "late": faults.late,
    "jump": faults.jump,
    "flip": faults.flip,
    "stuck": faults.stuck,
    "rounded": faults.rounded,
    "covariance": faults.covariance,
    "one-period": faults.one_period,
    "stall": faults.stall,
    "swap": encounters.swap,
    "other-jump": encounters.other_jump,
    "other-frozen": encounters.other_frozen,
    "intruder": encounters.intruder,
    "blocked": encounters.blocked,
    "head-on": encounters.head_on,
    "noisy": faults.noisy,
    "fuel": fuel,
    "no-reserve": no_reserve,
    "chase": chase,
    "wait": wait,
    "between": between,
    "close-by": close_by,
    "charge": charge,
    "roam": roam,
    "cut": cut,
    "indoors": indoors,
    "rooms": rooms,
    "rooms-errors": rooms_with_errors,
}
ENCOUNTERS: tuple[str, ...] = (
    "swap",
    "other-jump",
    "other-frozen",
    "intruder",
    "blocked",
    "head-on",
)
_ANYWHERE = ("jump", "flip", "stuck", "rounded", "covariance", "one-period", "stall", *ENCOUNTERS)
FAULT_KINDS: tuple[str, ...] = ("frozen", "lost", "clock", "twist", "slew", "no-twist")
FAULT_KINDS += ("no-rate", "drift", "askew", "thrust", "slow", "late", *_ANYWHERE)
DEFAULT_KINDS: tuple[str, ...] = ("near", "low-pass", "flyby", "orbit", "weak")
SITE_KINDS: tuple[str, ...] = ("landing", "wave-off", "touch-and-go")
BUILT_IN_ROOMS: tuple[str, ...] = ("rooms", "rooms-errors")
ROOM_KINDS: tuple[str, ...] = ("indoors", *BUILT_IN_ROOMS)
ROOM_FAULT_KINDS: tuple[str, ...] = ("frozen", "clock", *_ANYWHERE)
ORBIT_KINDS: tuple[str, ...] = ("close-by", "charge", "roam")
MOON_KINDS: tuple[str, ...] = ("chase", "wait", "between")
