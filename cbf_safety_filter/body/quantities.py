"""Numbers typed with their unit: ``100m``, ``25 N``, ``4.46e-4 km3/s2``.

An angle is a dimension here. Unit libraries count it as none, and so take 1 Hz for 1 rad/s.
"""

import math
import re

Unit = tuple[float, tuple[int, ...]]  # its size in SI, and its powers of m, kg, s and rad

_SIZES = {
    (1, 0, 0, 0): {
        "m meter meters metre metres": 1.0,
        "km Km KM kilometer kilometers kilometre kilometres": 1e3,
        "dm decimeter decimeters decimetre decimetres": 0.1,
        "cm centimeter centimeters centimetre centimetres": 1e-2,
        "mm millimeter millimeters millimetre millimetres": 1e-3,
        "um micron microns micrometer micrometers micrometre micrometres": 1e-6,
        "nm": 1e-9,
        "mil mils thou": 2.54e-5,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
        "yd yard yards": 0.9144,
        "mi mile miles": 1609.344,
        "nmi": 1852.0,
    },
    (0, 1, 0, 0): {"kg Kg KG": 1.0, "g": 1e-3, "t tonne tonnes": 1e3},
    (0, 0, 1, 0): {
        "s sec second seconds": 1.0,
        "ms": 1e-3,
        "us": 1e-6,
        "min minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": 86400.0,
    },
    (0, 0, 0, 1): {
        "rad": 1.0,
        "mrad": 1e-3,
        "urad": 1e-6,
        "deg ° degree degrees": math.pi / 180,
        "arcsec": math.pi / 648_000,
        "rev": 2 * math.pi,
    },
    (1, 1, -2, 0): {"N newton newtons": 1.0, "kN": 1e3, "mN": 1e-3, "uN": 1e-6},
    (0, 0, -1, 1): {"rpm": math.pi / 30},
    (3, 0, 0, 0): {"cc": 1e-6},
    (0, 0, 0, 0): {"%": 1e-2},
}
_UNITS = {
    name: (size, powers)
    for powers, sizes in _SIZES.items()
    for names, size in sizes.items()
    for name in names.split()
}
_PLAIN = str.maketrans("¹²³⁻\u2212\xb5\u03bc·", "123--uu ")
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_FACTOR = re.compile(r"\s*([/*]?)\s*([A-Za-z°%]+)(?:(?:\^|\*\*)?(-?\d))?")


def is_unit(text: str) -> bool:
    return bool(text) and _unit(text) is not None


def metres_in(unit: str) -> float:
    """The size of a unit of length, in capitals or not. 0 for any other word."""
    size, powers = _UNITS.get(unit.strip().lower().translate(_PLAIN), (0.0, ()))
    return size if powers == (1, 0, 0, 0) else 0.0


def split_quantity(text: str) -> tuple[float, str]:
    """The number that ``text`` starts with, and what follows it. Raises ``ValueError`` if none."""
    match = _NUMBER.fullmatch(text.translate(_PLAIN))
    if not match:
        raise ValueError(text)
    return float(match[1].lower().replace("d", "e")), match[2]


def quantity(text: str, unit: str) -> float:
    """The value of ``text`` in ``unit``, which a bare number is taken to be in already.

    Raises:
        ValueError: it is not a number, or its unit is unknown or measures something else.
    """
    number, written = split_quantity(text)
    if not written:
        return number
    given, wanted = _unit(written), _unit(unit)
    if given is None or wanted is None or given[1] != wanted[1]:
        raise ValueError(text)
    return float(f"{number * given[0] / wanted[0]:.15g}")  # 1.1 km is 1100 m to the last bit


def _unit(text: str) -> Unit | None:
    text = text.translate(_PLAIN)
    if len(text) > 32 or _FACTOR.sub("", text):
        return None
    size = 1.0
    powers: tuple[int, ...] = (0, 0, 0, 0)
    for sign, name, exponent in _FACTOR.findall(text):
        if name not in _UNITS:
            return None
        power = int(exponent or 1) * (-1 if sign == "/" else 1)
        size *= _UNITS[name][0] ** power
        powers = tuple(a + power * b for a, b in zip(powers, _UNITS[name][1], strict=True))
    return size, powers
