"""Write BMP files and EXIF field by field."""

import struct
from pathlib import Path

import numpy as np


def write_bmp(path, values, depth, *, palette=(), masks=(), length=40, is_top_down=False, **more):
    """`values` has one number a pixel. `code` takes the place of the rows, in some `coding`."""
    height, width = values.shape
    if depth < 8:
        digits = values[..., None] >> np.arange(depth)[::-1] & 1
        rows = np.packbits(digits.reshape(height, -1).astype(bool), axis=1)
    else:
        rows = values.astype("<u4")[..., None].view("u1")[..., : depth // 8].reshape(height, -1)
    rows = np.pad(rows, ((0, 0), (0, -rows.shape[1] % 4)))[:: 1 if is_top_down else -1]
    body, coding = more.get("code", rows.tobytes()), more.get("coding", 3 if masks else 0)
    if length == 12:
        header = struct.pack("<I4H", 12, width, height, 1, depth)
    else:
        size = (width, -height if is_top_down else height)
        rest = (coding, len(body), *[more.get("dots", 0)] * 2, len(palette), 0, *masks)
        header = struct.pack(f"<IiiHH{len(rest)}I", length, *size, 1, depth, *rest)
    header = header.ljust(length, b"\0")
    header += b"".join(bytes(list(each)[::-1]) + bytes(length > 12) for each in palette)
    start = 14 + len(header)
    Path(path).write_bytes(struct.pack("<2sI4xI", b"BM", start + len(body), start) + header + body)


def exif_block(first, thumbnail=None, order="<"):
    """A value is bytes, a number, or a directory. `thumbnail` is the second directory."""
    block = bytearray({"<": b"II*\0", ">": b"MM\0*"}[order] + bytes(4))

    def add(data):
        block.extend(data + bytes(len(data) % 2))
        return len(block) - len(data) - len(data) % 2

    def directory(tags, following=0):
        entries = []
        for code, value in sorted(tags.items()):
            if isinstance(value, dict):
                field = (4, 1, directory(value))
            elif isinstance(value, int):
                field = (4, 1, value)
            else:
                # The tags 273 and 513 hold the offset of a picture.
                field = (4, 1, add(value)) if code in (273, 513) else (7, len(value), add(value))
            entries.append(struct.pack(f"{order}HHII", code, *field))
        count, link = struct.pack(f"{order}H", len(entries)), struct.pack(f"{order}I", following)
        return add(b"".join([count, *entries, link]))

    start = directory(first, directory(thumbnail) if thumbnail else 0)
    block[4:8] = struct.pack(f"{order}I", start)
    return bytes(block)
