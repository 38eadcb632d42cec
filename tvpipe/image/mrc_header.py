"""An MRC file's header, which goes with its image so that a result can mean the same.

Programs disagree on what a header means, so it is passed on with all its marks. The sources are
MRC2014 (Cheng et al., J. Struct. Biol. 192, 2015) and IMOD's mrc_format.txt.
"""

import zlib
from dataclasses import dataclass, replace
from enum import IntFlag
from typing import Any, Literal, Self

import numpy as np

# The layout that mrcfile has lacks IMOD's fields, and an OME-Zarr must open without that library.
LAYOUT = np.dtype(
    [
        ("counts", "i4", 3),  # These are columns, rows and sections, as are `starts` and `axes`.
        ("mode", "i4"),
        ("starts", "i4", 3),
        ("sampling", "i4", 3),  # These are x, y and z, as are `cell` and `origin`.
        ("cell", "f4", 3),
        ("angles", "f4", 3),
        ("axes", "i4", 3),
        ("least", "f4"),
        ("greatest", "f4"),
        ("mean", "f4"),
        ("space_group", "i4"),
        ("extended_size", "i4"),
        ("creator", "i2"),
        ("spare1", "V6"),
        ("extended_type", "S4"),
        ("version", "i4"),
        ("spare2", "V16"),
        ("nint", "i2"),
        ("nreal", "i2"),
        ("spare3", "V20"),
        ("imod_stamp", "i4"),
        ("imod_flags", "i4"),
        ("spare4", "V36"),
        ("origin", "f4", 3),
        ("signature", "S4"),
        ("machine", "S4"),
        ("rms", "f4"),
        ("label_count", "i4"),
        ("labels", "S80", 10),
    ]
)
SIZE = LAYOUT.itemsize
LARGEST_EXTENDED = 2**24
BYTES, RGB, FOUR_BITS = 0, 16, 101
"""These are modes."""
VERSION = 20141
VOLUME_STACKS = range(401, 631)
"""A stack of volumes has their space group plus 400. CCP4 numbers other settings above 1000."""
_VERSIONS = range(20140, 21000)
"""A version is ten times a year, plus a number."""
_IMOD_STAMP = int.from_bytes(b"IMOD", "little")
_FEI_VERSION, _INVERTED_Y = 20140, -2
_LEAST_SKEW = 0.005
"""Cells are published to a hundredth of a degree."""


class ImodFlag(IntFlag):
    SIGNED_BYTES = 1
    STANDARD_ORIGIN = 4
    TWO_PIXELS_A_BYTE = 16


@dataclass(frozen=True)
class MrcHeader:
    main: bytes
    packed_extended: bytes = b""
    """The extended header is compressed, since it travels with every task."""
    record_size: int | None = 0
    """The extended header has this many bytes for each section: 0 if it describes the whole file,
    and None if its layout is unknown."""
    record_count: int = 0
    """It describes this many sections."""

    def __post_init__(self) -> None:
        if len(self.main) != SIZE:
            raise ValueError(f"an MRC header has {SIZE} bytes, not {len(self.main)}")

    @property
    def byte_order(self) -> Literal["<", ">"]:
        """Judge by the numbers, since many writers leave the machine's stamp wrong."""
        little, big = (np.frombuffer(self.main, LAYOUT.newbyteorder(o))[0] for o in ("<", ">"))
        if (is_big := big["axes"][0] in (1, 2, 3)) or little["axes"][0] in (1, 2, 3):
            return ">" if is_big else "<"
        sizes = [(each["counts"].astype(float) % 2**32).prod() for each in (little, big)]
        return ">" if sizes[1] < sizes[0] else "<"

    def fields(self) -> Any:
        """Return a copy of the main header, as a record that can be changed."""
        return np.frombuffer(bytearray(self.main), LAYOUT.newbyteorder(self.byte_order))[0]

    def __getitem__(self, name: str) -> Any:
        return self.fields()[name].tolist()

    def with_fields(self, **values: Any) -> Self:
        fields = self.fields()
        for name, value in values.items():
            fields[name] = value
        return replace(self, main=fields.tobytes())

    @property
    def extended(self) -> bytes:
        return zlib.decompressobj().decompress(self.packed_extended, LARGEST_EXTENDED)

    def with_extended(self, content: bytes, record_size: int | None = 0, count: int = 0) -> Self:
        packed = zlib.compress(content) if content else b""
        header = self.with_fields(extended_size=len(content))
        return replace(header, packed_extended=packed, record_size=record_size, record_count=count)

    @property
    def labels(self) -> list[bytes]:
        return [each for each in self["labels"][: max(self["label_count"], 0)] if each.strip()]

    @property
    def has_version(self) -> bool:
        return self["version"] in _VERSIONS

    @property
    def is_stamped(self) -> bool:
        return bool(self["imod_stamp"] == _IMOD_STAMP)

    def has_flag(self, flag: ImodFlag) -> bool:
        return self.is_stamped and bool(self["imod_flags"] & flag.value)

    def with_flag(self, flag: ImodFlag, is_set: bool) -> Self:
        """Change one of IMOD's flags. Without its stamp, those bytes are another program's."""
        if not self.is_stamped or self.has_flag(flag) == is_set:
            return self
        return self.with_fields(imod_flags=self["imod_flags"] ^ flag.value)

    @property
    def zero(self) -> int:
        """Return the stored value that IMOD means by 0. It stores bytes with 128 taken off."""
        is_signed = self["mode"] == BYTES and self.has_flag(ImodFlag.SIGNED_BYTES)
        # A mask of plain 0s and 1s may have been saved under the header of its tomogram.
        return -128 if is_signed and not 0 <= self["least"] <= self["greatest"] else 0

    @property
    def is_fei(self) -> bool:
        return bool(self["extended_type"].startswith(b"FEI"))

    @property
    def is_top_down(self) -> bool:
        """Say whether IMOD shows the first row at the top, and not at the bottom."""
        is_from_fei = self.is_fei and self["version"] == _FEI_VERSION
        return not self.is_stamped and (is_from_fei or self["axes"][1] == _INVERTED_Y)

    @property
    def origin_sign(self) -> int:
        """Return -1 if the origin is in IMOD's old sense: where zero lies from the first voxel."""
        return -1 if self.is_stamped and not self.has_standard_origin else 1

    @property
    def has_standard_origin(self) -> bool:
        return self.has_version or self.has_flag(ImodFlag.STANDARD_ORIGIN)

    @property
    def space_group(self) -> int:
        """Return that of one volume, even in a stack of them."""
        group = max(int(self["space_group"]), 0)
        return group - 400 if group in VOLUME_STACKS else group

    @property
    def is_skewed(self) -> bool:
        skews = [abs(each - 90) for each in self["angles"]]
        return all(each < 90 for each in skews) and max(skews) >= _LEAST_SKEW

    @property
    def is_crystal(self) -> bool:
        return self.space_group > 1 or self.is_skewed

    @property
    def has_own_cell(self) -> bool:
        """Say whether the cell is anything but the box around the volume."""
        counts = dict(zip(self.order, self["counts"], strict=True))
        sampling = dict(zip("xyz", self["sampling"], strict=True))
        is_volume = self.space_group and self["space_group"] not in VOLUME_STACKS
        return self.is_crystal or any(
            counts[a] != sampling[a] for a in ("xyz" if is_volume else "xy")
        )

    @property
    def voxel_size(self) -> dict[str, float]:
        """Return the sizes that the cell gives, in Å and with no more digits than it has."""
        fields = self.fields()
        with np.errstate(all="ignore"):
            sizes = fields["cell"] / fields["sampling"].astype(np.float32)
        return {a: float(str(n)) for a, n in zip("xyz", sizes, strict=True) if 0 < n < np.inf}

    @property
    def order(self) -> str:
        """Name the axes of columns, rows and sections. Nonsense means "xyz", as it does to IMOD."""
        numbers = [abs(each) for each in self["axes"]]
        return "".join("xyz"[n - 1] for n in numbers) if sorted(numbers) == [1, 2, 3] else "xyz"

    def order_for(self, shape: tuple[int, ...]) -> str:
        """Return the order in which to write an image. Frames can only be stacked along z."""
        return self.order if shape[0] == 1 or self.order[2] == "z" else "xyz"

    def extended_fits(self, shape: tuple[int, ...]) -> bool:
        """Say whether the extended header is for these sections, and not for one file of many."""
        sections = shape[0] * shape["tczyx".index(self.order_for(shape)[2])]
        return self.record_size == 0 or self.record_count == sections
