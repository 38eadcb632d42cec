"""The `tvpipe` attributes of an OME-Zarr: the metadata that OME-Zarr has no place for."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from math import isfinite
from typing import Any

from pydantic import ConfigDict, TypeAdapter

from tvpipe.core import ImageError, __version__
from tvpipe.image import metadata
from tvpipe.image.georeference import Georeference
from tvpipe.image.info import ImageInfo
from tvpipe.image.mrc_header import MrcHeader
from tvpipe.image.units import Length

FORMAT = 2
_SHOWN = {"channel_names": "name", "channel_colors": "colour", "display_ranges": "display_range"}
"""These are the keys that `made_up` may hold, each with its field of a channel."""


@dataclass(frozen=True)
class Attributes:
    """This is a stored form: its fields, and those of the types in it, are the JSON's keys.

    A field that has its default is not written.
    """

    __pydantic_config__ = ConfigDict(
        ser_json_bytes="base64", val_json_bytes="base64", ser_json_inf_nan="strings"
    )

    format: int
    version: str
    made_up: tuple[str, ...]
    """It names the lists that the image lacks, for which viewers were given defaults."""
    nodata: float | str | None
    """It is "nan", "inf" or "-inf" where JSON has no such number."""
    bits: int | None
    rgb: bool
    alpha: tuple[int, ...]
    spacing: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    position: dict[str, Length] = field(default_factory=dict)
    georeference: Georeference | None = None
    orientation: metadata.Orientation | None = None
    series_name: str | None = None
    calibrations: tuple[metadata.Calibration, ...] = ()
    colour_tables: tuple[bytes, ...] = ()
    inks: bool = False
    premultiplied: bool = False
    valid: int | None = None
    valid_is_mask: bool = False
    photo: metadata.Photo = field(default_factory=metadata.Photo)
    notes: tuple[metadata.Note, ...] = ()
    labels: tuple[str, ...] = ()
    frame_values: tuple[metadata.FrameValues, ...] = ()
    mrc: MrcHeader | None = None

    @classmethod
    def of(cls, info: ImageInfo) -> "Attributes":
        first, place = info.channels[0]._asdict(), info.placement
        return cls(
            FORMAT,
            __version__,
            made_up=tuple(key for key, name in _SHOWN.items() if first[name] is None),
            nodata=info.nodata if isfinite(info.nodata or 0) else str(info.nodata),
            bits=info.bits,
            rgb=info.rgb,
            alpha=info.alpha,
            spacing=place.spacing,
            units=place.units,
            position=place.position,
            georeference=place.georeference,
            orientation=place.orientation,
            series_name=info.series_name,
            calibrations=metadata.stated(each.calibration for each in info.channels),
            colour_tables=metadata.stated(each.colour_table for each in info.channels),
            inks=info.photometry.cmyk,
            premultiplied=info.photometry.premultiplied,
            valid=info.mask.channel,
            valid_is_mask=info.mask.is_separate,
            photo=info.annotations.photo,
            notes=info.annotations.notes,
            labels=info.annotations.label_images,
            frame_values=info.annotations.frame_values,
            mrc=info.annotations.mrc,
        )

    def to_json(self) -> dict[str, Any]:
        # Python's own encoder writes the names of labels, which need not be Unicode.
        content = json.loads(_adapter().dump_json(self, exclude_defaults=True, exclude={"labels"}))
        return content | ({"labels": list(self.labels)} if self.labels else {})

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], ome: metadata.Metadata) -> "Attributes":
        """Parse them. `ome` is what the store's standard metadata says, and fills their gaps."""
        if stored.get("format", 1) > FORMAT:
            raise ImageError("it was written by a newer tvpipe: upgrade to open it")
        blank = cls(1, "", (), ome.nodata, ome.bits, ome.rgb, ome.alpha).to_json()
        # The label images are found in the store itself.
        return _adapter().validate_json(json.dumps({**blank, **stored, "labels": []}))

    def applied_to(self, ome: metadata.Metadata) -> metadata.Metadata:
        """Add what tvpipe stored, and take away what it made up for viewers."""
        # A scale of 1 only stands in for none. Any other may have been corrected since.
        scales = {axis: size for axis, size in ome.placement.spacing.items() if size != 1}
        placement = replace(
            ome.placement,
            spacing=self.spacing | scales,
            units=self.units | ome.placement.units,
            position=self.position,
            georeference=self.georeference or ome.placement.georeference,
            orientation=self.orientation,
        )
        unstated: dict[str, Any] = {_SHOWN[key]: None for key in _SHOWN if key in self.made_up}
        return replace(
            ome,
            nodata=None if self.nodata is None else float(self.nodata),
            bits=self.bits,
            rgb=self.rgb,
            alpha=self.alpha,
            series_name=self.series_name,
            channels=tuple(each._replace(**unstated) for each in ome.channels),
            placement=placement,
            photometry=metadata.Photometry(self.inks, self.premultiplied),
            mask=metadata.Mask(self.valid, self.valid_is_mask),
            annotations=metadata.Annotations(
                self.photo, self.notes, (), self.frame_values, self.mrc
            ),
        ).with_channel_lists(calibrations=self.calibrations, colour_tables=self.colour_tables)


@cache
def _adapter() -> TypeAdapter[Attributes]:
    return TypeAdapter(Attributes)
