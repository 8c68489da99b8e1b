"""A radius at each latitude and longitude, as PDS holds the shapes of Thomas, Stooke and NEAR."""

import re

import numpy as np

from cbf_safety_filter.body.readers import label
from cbf_safety_filter.body.readers.mesh import ASSUMED, Mesh, check_limit, cut_quads
from cbf_safety_filter.body.readers.rows import Rows, Table, parse
from cbf_safety_filter.body.shape import Array, Indices
from cbf_safety_filter.errors import FileError

_NAMES = (r"(?<![a-z])lat", r"(?<![a-z])lon", r"^(?!.*(err|sigma|uncert)).*radius")
_HEAD = 4096  # characters in which the columns may be named
_GRAPHIC = re.compile(r"[=>][\s\"]{0,80}(planetographic|geodetic)", re.IGNORECASE)
_SENSE = re.compile(
    r"(?:^[#%!\" \t]*|<(?:\w+:)?)(?:positive[_ ])?longitude(?:[_ ]direction)?[ \t]*[=:>]\s{0,80}"
    r"[\"']?(?:positive )?(east|west)(?:wards?)?[\"'.,; \t]*(?:$|<)",
    re.IGNORECASE | re.MULTILINE,
)
_SENSE_IN_NAME = re.compile(r"\W*(east|west)[ _]lon[a-z]*(?:[ _(\[]+deg\w*)?\W*", re.IGNORECASE)
# Only the catalogue of this data set tells that it counts westward, and not its labels.
_STOOKE = re.compile(
    r"(?:DATA_SET_ID\s{0,80}=\s{0,80}\"?|<logical_identifier>)[\w.:-]{0,80}stooke[-.]shape", re.I
)
_CENTRIC = (
    f"{ASSUMED}that latitudes are measured at the body's centre, though its label calls them "
    "planetographic: give planetocentric ones"
)


def read_grid(rows: Rows, unknown: str) -> Mesh:
    """``unknown`` ends the error for a table that is no such grid."""
    parts, count = [], 0
    for block in rows.blocks():
        parts.append(parse(rows.path, *block))
        count += len(parts[-1].values)
        check_limit(rows.path, 0, count // 3)
    table = Table.join(rows.path, parts)
    header, text = rows.head, label.find_label(rows.path)[1]
    columns = label.stated_columns(text or header) or _headings(header, int(table.widths[0]))
    latitude, longitude, radius, units = _columns(table, columns)
    pole = np.abs(latitude) == 90
    if np.abs(latitude).max() > 90 or not 180 < np.ptp(longitude) <= 360 or pole.all():
        problem = "has no line of counts, nor latitudes and longitudes in degrees all round a body"
        raise FileError(rows.path, f"{problem}, so it is cut short or {unknown}")
    table.require_even()
    table.refuse(radius <= 0, "needs a radius above 0")

    direction = _direction(rows, text, [name for name, _ in columns])
    longitude = (-longitude if direction == "west" else longitude).round(6) % 360
    rings, ring = np.unique(latitude[~pole], return_inverse=True)
    meridians, meridian = np.unique(longitude[~pole].round(6), return_inverse=True)
    whole = len(rings) * len(meridians) <= len(table) and _covers(np.unique(latitude), meridians)
    radii = np.zeros((len(rings), len(meridians)) if whole else 1)
    if whole:
        np.maximum.at(radii, (ring, meridian), radius[~pole])  # 0° and 360° may both be given
    if not radii.all():
        raise rows.error("is cut short, or is not a whole grid of latitudes and longitudes")
    # A grid of cell centres has no poles, and gets them from the rings around them.
    south, north = (
        radius[latitude == end].max() if pole.any() else radii[row].mean()
        for end, row in ((-90, 0), (90, -1))
    )
    up, around = np.meshgrid(np.radians(rings), np.radians(meridians), indexing="ij")
    ways = np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], axis=-1)
    vertices = np.vstack([(radii[..., None] * ways).reshape(-1, 3), (0, 0, -south), (0, 0, north)])
    notes = [f"{direction} longitudes"]
    notes += [_CENTRIC] if _GRAPHIC.search(label.without_prose(text)) else []
    plates = _plates(vertices, *radii.shape)
    return Mesh(vertices, plates, "radius grid", column_units=units, notes=notes)


def _direction(rows: Rows, text: str, names: list[str]) -> str:
    """The way that longitude grows. The user can add a line to the file, so that comes first."""
    own, labelled = label.without_prose(rows.head), label.without_prose(text)
    named = [match[1] for name in names if (match := _SENSE_IN_NAME.fullmatch(name))]
    by_data_set = ["west"] if _STOOKE.search(own + labelled) else []
    ways = {way.lower() for way in _SENSE.findall(own) or _SENSE.findall(labelled) + named}
    if len(ways := ways or set(by_data_set)) == 1:
        return ways.pop()
    raise FileError(
        rows.path,
        f"{'says both ways' if ways else 'does not say which way'} that longitude grows, and the "
        "wrong one gives the body's mirror image: give it just one line '# longitude: east' or "
        "'# longitude: west'",
    )


def _columns(table: Table, columns: list[tuple[str, str]]) -> tuple[Array, Array, Array, str]:
    """Latitude, longitude, radius and its units: as they are named, or by their ranges."""
    named = [
        next((at for at, (name, _) in enumerate(columns) if re.search(word, name.lower())), -1)
        for word in _NAMES
    ]
    if min(named) >= 0 and len(set(named)) == 3:
        latitude, longitude, radius = (table.columns(at, 1)[:, 0] for at in named)
        return latitude, longitude, radius, columns[named[2]][1]
    first, second, radius = table.columns(0, 3).T
    if np.abs(first).max() > 90:
        first, second = second, first
    return first, second, radius, ""


def _headings(text: str, count: int) -> list[tuple[str, str]]:
    """The name and unit of each column, from the last line like ``radius (km), lat, lon``."""
    for line in reversed(text[:_HEAD].lower().splitlines()):
        cells = re.split(
            "[,;\t]" if re.search("[,;\t]", line) else r" +(?![ (\[])", line.strip("#% ,;\t")
        )
        short = len(cells) == count and all(len(cell.split()) <= 4 for cell in cells)
        if short and all(any(re.search(word, cell) for cell in cells) for word in _NAMES):
            return [(cell, "".join(re.findall(r"[a-z]+", cell)[-1:])) for cell in cells]
    return []


def _covers(latitudes: Array, meridians: Array) -> bool:
    """Whether the grid reaches both poles alike, and goes all the way round."""
    steps, gaps = np.diff(latitudes), np.diff(meridians, append=meridians[0] + 360)
    if len(meridians) < 3 or not len(steps) or latitudes[0] != -latitudes[-1]:
        return False
    return bool(90 - latitudes[-1] <= 1.5 * steps.max() and gaps.max() < 1.5 * np.median(gaps))


def _plates(vertices: Array, rings: int, meridians: int) -> Indices:
    here = np.arange(rings * meridians).reshape(rings, meridians)
    east = np.roll(here, -1, axis=1)
    quads = np.stack([here[:-1], east[:-1], east[1:], here[1:]], axis=-1).reshape(-1, 4)
    # The grid does not say how to cut a cell, so take the cut that stands farther out.
    with np.errstate(all="ignore"):
        a, b, c, d = (vertices[corner] for corner in quads.T)
        dented = ((d - a) * np.cross(b - a, c - a)).sum(axis=1) > 0
    south, north = np.full(meridians, here.size), np.full(meridians, here.size + 1)
    caps = np.column_stack([south, east[0], here[0]]), np.column_stack([north, here[-1], east[-1]])
    return np.vstack([caps[0], cut_quads(quads, dented), caps[1]])
