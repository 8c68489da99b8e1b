"""Which features go together. docs/reference/combinations.md shows this table."""

from collections.abc import Mapping
from enum import Enum
from typing import Any

from cbf_safety_filter.errors import ConfigError


class Feature(Enum):
    """Each value names the feature in a sentence."""

    TANK = "a finite tank"
    SITE = "a landing site"
    MOON = "a moon"
    ROOM = "a room"
    PLANAR = "a planar craft"
    MAX_SPEED = "max_speed"
    OTHERS = "other craft"
    ORBIT = "an orbit round a planet"
    PASSIVE = "passive_time"


_ONLY_BRAKING = Feature.ROOM, Feature.PLANAR, Feature.MAX_SPEED, Feature.OTHERS
# Each feature that excludes any, those that it excludes, and why. All other pairs go together.
EXCLUDED = {
    Feature.TANK: (_ONLY_BRAKING, "the reserve is kept for a burn to escape"),
    Feature.SITE: (_ONLY_BRAKING, "a funnel has a tube and a speed limit of its own"),
    Feature.MOON: (_ONLY_BRAKING, "the craft may be certified in the moon's turning frame"),
    Feature.ORBIT: (
        (Feature.MOON, Feature.PLANAR),
        "the tide is proved for a free craft at a single body",
    ),
    Feature.PASSIVE: ((Feature.ROOM, Feature.PLANAR), "a drift is proved only in open space"),
}


def check_combination(features: Mapping[Feature, tuple[str, Any]]) -> None:
    """Raises ``ConfigError`` if two of these exclude each other.

    Each feature comes with the name and the value of its setting. The later one is blamed.
    """
    order = list(features)
    for feature, (excluded, why) in EXCLUDED.items():
        for other in excluded:
            if feature in features and other in features:
                blamed = max(feature, other, key=order.index)
                pair = f"{feature.value} does not go with {other.value}"
                remedy = "leave one out"
                if feature is Feature.TANK:
                    remedy += " (the node's delta_v is -1 for an endless tank)"
                raise ConfigError(*features[blamed], f"{pair}, as {why}: {remedy}")
