"""Write MRC files byte by byte, and say how IMOD would take one, by its mrc_format.txt."""

import struct
from pathlib import Path

import numpy as np

IMOD = 1146047817
_FIELDS = {
    "counts": (0, "3i"),
    "mode": (12, "i"),
    "starts": (16, "3i"),
    "sampling": (28, "3i"),
    "cell": (40, "3f"),
    "angles": (52, "3f"),
    "axes": (64, "3i"),
    "range": (76, "2f"),
    "group": (88, "i"),
    "next": (92, "i"),
    "creator": (96, "h"),
    "kind": (104, "4s"),
    "version": (108, "i"),
    "record": (128, "2h"),
    "imod": (152, "2i"),
    "wavelengths": (196, "h"),
    "origin": (196, "3f"),
    "signature": (208, "4s"),
    "machine": (212, "4s"),
    "old_origin": (208, "3f"),
    "labels": (220, "i"),
    "label": (224, "80s"),
}
_MODES = {"i1": 0, "u1": 0, "i2": 1, "f4": 2, "u2": 6, "f2": 12}


def write_mrc(path, data, extended=b"", order="<", **fields):
    """Write a volume with voxels of 2 Å and no version, unless `fields` say otherwise."""
    counts = data.shape[2::-1]
    usual = {
        "counts": counts,
        "mode": _MODES[data.dtype.str[1:]],
        "sampling": counts,
        "cell": [2 * each for each in counts],
        "angles": (90, 90, 90),
        "axes": (1, 2, 3),
        "range": (data.min(), data.max()),
        "group": 1,
        "next": len(extended),
        "signature": b"MAP ",
        "machine": b"DD" if order == "<" else b"\x11\x11",
    }
    header = bytearray(1024)
    for name, value in (usual | fields).items():
        at, form = _FIELDS[name]
        values = value if isinstance(value, tuple | list) else [value]
        struct.pack_into(order + form, header, at, *values)
    Path(path).write_bytes(
        header + extended + data.astype(data.dtype.newbyteorder(order)).tobytes()
    )


def field(path, name):
    header = Path(path).read_bytes()[:1024]
    at, form = _FIELDS[name]
    values = struct.unpack_from((">" if header[67] else "<") + form, header, at)
    return values if len(values) > 1 else values[0]


def extended_of(path):
    return Path(path).read_bytes()[1024 : 1024 + field(path, "next")]


def imod_corner(path):
    """Where IMOD puts the first voxel."""
    stamp, flags = field(path, "imod")
    is_standard = field(path, "version") >= 20140 or (stamp == IMOD and flags & 4)
    return tuple(np.array(field(path, "origin")) * (1 if is_standard else -1))


def imod_turns_over(path):
    is_fei = field(path, "kind").startswith(b"FEI") and field(path, "version") == 20140
    return field(path, "imod")[0] != IMOD and (is_fei or field(path, "axes")[1] == -2)
