"""Where an image lies on a map, as a GeoTIFF's tags or as well-known text."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from math import isclose
from typing import Any

from tvpipe.image.coordinate_system import System, compound, system_of, unit_of
from tvpipe.image.tiff_directory import Directory, Entry, Tag, entries

PLACING_TAGS = (Tag.PIXEL_SCALE, Tag.TIE_POINTS, Tag.TRANSFORMATION)
_USER_DEFINED = 32767
"""A GeoTIFF key has this value where no EPSG code applies."""
_METRE = 9001
_UNITS = {_METRE: 1.0, 9002: 0.3048, 9003: 1200 / 3937, 9036: 1000.0}
"""These are the lengths in metres of EPSG's units."""
_PROJECTED, _GEOGRAPHIC = 1, 2
"""These are a GeoTIFF's model types."""
_EPSG_NAME = re.compile(r"(?i)(?:.*/|urn:ogc:def:crs:|\+init=)?EPSG(?::[\d.]*:|:|/0/)(\d{1,9})")


class _Key(IntEnum):
    MODEL_TYPE = 1024
    RASTER_TYPE = 1025
    GEOGRAPHIC_SYSTEM = 2048
    PROJECTED_SYSTEM = 3072
    PROJECTED_CITATION = 3073
    LINEAR_UNIT = 3076
    VERTICAL_SYSTEM = 4096
    VERTICAL_UNIT = 4099


@dataclass(frozen=True)
class Georeference:
    transform: tuple[float, ...] = ()
    """GDAL's order is x₀, x by column, x by row, y₀, y by column, y by row, from the corner."""
    epsg: int | None = None
    wkt: str = ""
    in_degrees: bool = False
    unit: str | None = None
    tags: tuple[tuple[int, int, Any], ...] = ()
    """A GeoTIFF's own tags are kept as code, type and value. Only they can hold control points,
    RPCs, or a coordinate system that is made of parameters."""

    @classmethod
    def from_tags(cls, given: Iterable[Sequence[Any]]) -> "Georeference | None":
        """Read a GeoTIFF's tags, each given as a code, a type and a value."""
        kept = tuple((c, kind, tuple(v) if isinstance(v, list) else v) for c, kind, v in given)
        tags = {code: v if isinstance(v, tuple | str) else (v,) for code, _, v in kept}
        if not tags:
            return None
        table: Any = tags.get(Tag.GEO_KEYS, ())
        keys = {table[i]: table[i + 3] for i in range(4, len(table) - 3, 4) if not table[i + 1]}
        place = cls(_transform(tags, is_point=keys.get(_Key.RASTER_TYPE) == 2), tags=kept)
        if text := re.search(r"ESRI PE String = ([^|]*)", str(tags.get(Tag.GEO_TEXT, ""))):
            return place.with_system(text[1])
        return place._with_keys(keys) if keys else place

    def _with_keys(self, keys: Mapping[int, int]) -> "Georeference":
        usual = _PROJECTED if _Key.PROJECTED_SYSTEM in keys else _GEOGRAPHIC
        in_degrees = keys.get(_Key.MODEL_TYPE, usual) == _GEOGRAPHIC
        code = keys.get(_Key.GEOGRAPHIC_SYSTEM if in_degrees else _Key.PROJECTED_SYSTEM, 0)
        epsg = code if 0 < code < _USER_DEFINED else None
        system = system_of(f"EPSG:{epsg}") if epsg else None
        metres = system.metres if system else None
        if not in_degrees and (_Key.LINEAR_UNIT in keys or not epsg):
            # GDAL takes a system of parameters that names no unit to be in metres.
            stated = _UNITS.get(keys.get(_Key.LINEAR_UNIT, _METRE))
            if stated and metres and not isclose(stated, metres):
                # The file's unit wins, so this is no longer the system that the code names.
                epsg = None
            metres = stated
        place = replace(self, epsg=epsg, in_degrees=in_degrees, unit=unit_of(metres))
        if epsg and (heights := keys.get(_Key.VERTICAL_SYSTEM)):
            height_unit = (
                _UNITS.get(keys[_Key.VERTICAL_UNIT], 0) if _Key.VERTICAL_UNIT in keys else None
            )
            if whole := compound(epsg, heights, height_unit):
                return replace(place, epsg=whole.epsg, wkt=whole.wkt)
        return place

    def to_tags(self) -> Directory:
        tags: Directory = {code: Entry.of(kind, value) for code, kind, value in self.tags}
        if Tag.GEO_KEYS not in tags:
            tags |= self._system_tags()
        if not self.transform or tags.keys() & set(PLACING_TAGS):
            return tags
        table = {code: value for code, _, value in self.tags}.get(Tag.GEO_KEYS, ())
        keys = (tuple(table[i : i + 4]) for i in range(0, len(table), 4))
        half = 0.5 if (_Key.RASTER_TYPE, 0, 1, 2) in keys else 0.0
        x, a, b, y, c, d = self.transform
        x, y = x + half * (a + b), y + half * (c + d)
        if b == c == 0 and a > 0 > d:
            return tags | entries({Tag.PIXEL_SCALE: (a, -d, 0), Tag.TIE_POINTS: (0, 0, 0, x, y, 0)})
        return tags | entries({Tag.TRANSFORMATION: (a, b, 0, x, c, d, 0, y, *[0] * 7, 1)})

    @property
    def system(self) -> System | None:
        """Return what PROJ makes of its code or text, or None if it knows neither."""
        coded = system_of(f"EPSG:{self.epsg}") if self.epsg else None
        written = system_of(self.wkt) if self.wkt else None
        # Some files give the code of the map alone, and its heights only in the text.
        return written if written and written.has_heights else coded or written

    def _system_tags(self) -> Directory:
        """Name the coordinate system. A key is its number, a tag or 0, a count, and a value."""
        if (system := self.system) is None:
            return {}
        tags, revision = Directory(), 0
        if system.codes and max(system.codes) < _USER_DEFINED:
            model = _GEOGRAPHIC if system.is_geographic else _PROJECTED
            key = _Key.GEOGRAPHIC_SYSTEM if system.is_geographic else _Key.PROJECTED_SYSTEM
            parts = zip((key, _Key.VERTICAL_SYSTEM), system.codes, strict=False)
            named = [(part, 0, 1, code) for part, code in parts]
            # GDAL heeds the heights only from GeoTIFF 1.1 on.
            revision = int(system.has_heights)
        else:
            # GeoTIFF has no key for well-known text, but GDAL and ESRI's programs read it here.
            text = f"ESRI PE String = {system.wkt.replace('|', ' ')}|"
            tags, model = entries({Tag.GEO_TEXT: text}), _USER_DEFINED
            named = [(_Key.PROJECTED_CITATION, Tag.GEO_TEXT, len(text.encode()), 0)]
        keys = [(_Key.MODEL_TYPE, 0, 1, model), (_Key.RASTER_TYPE, 0, 1, 1), *named]
        return tags | entries({Tag.GEO_KEYS: [(1, 1, revision, len(keys)), *keys]})

    def with_system(self, text: str) -> "Georeference":
        """Set the coordinate system from well-known text, or from a name such as EPSG:32632.

        A code or text that PROJ does not know is kept as it is, and nothing is concluded from it.
        """
        text = text.strip()
        if named := _EPSG_NAME.fullmatch(text):
            epsg = int(named[1])
            return replace(self, epsg=epsg)._measured_by(system_of(f"EPSG:{epsg}"))
        if system := system_of(text):
            return replace(self, epsg=system.epsg, wkt=system.wkt)._measured_by(system)
        return replace(self, epsg=None, wkt=text)._measured_by(None) if "[" in text else self

    def _measured_by(self, system: System | None) -> "Georeference":
        in_degrees = system is not None and system.is_geographic
        return replace(self, in_degrees=in_degrees, unit=unit_of(system.metres if system else None))

    @property
    def fits_tags(self) -> bool:
        """Say whether `to_tags` can state its coordinate system."""
        has_keys = any(tag[0] == Tag.GEO_KEYS for tag in self.tags)
        return has_keys or not (self.epsg or self.wkt) or self.system is not None

    @property
    def is_portable(self) -> bool:
        """Say whether it is complete without its GeoTIFF tags."""
        tags = {code: value for code, _, value in self.tags}
        has_heights = _Key.VERTICAL_SYSTEM in tags.get(Tag.GEO_KEYS, ())[4::4]
        if Tag.RPC in tags or (has_heights and not self.wkt):
            return False
        has_system = self.epsg or self.wkt or Tag.GEO_KEYS not in tags
        return bool(has_system and (self.transform or Tag.TIE_POINTS not in tags))


def _transform(tags: Mapping[int, Any], is_point: bool) -> tuple[float, ...]:
    tie, scale = tags.get(Tag.TIE_POINTS, ()), tags.get(Tag.PIXEL_SCALE, ())
    if len(m := tags.get(Tag.TRANSFORMATION, ())) == 16:
        x, a, b, y, c, d = m[3], m[0], m[1], m[7], m[4], m[5]
    elif len(tie) == 6 and len(scale) >= 2:
        a, b, c, d = scale[0], 0, 0, -scale[1]
        x, y = tie[3] - tie[0] * a, tie[4] - tie[1] * d
    else:
        return ()
    half = 0.5 if is_point else 0.0
    return (x - half * (a + b), a, b, y - half * (c + d), c, d)
