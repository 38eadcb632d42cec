"""Write the variants of CZI, ND2 and LIF that their libraries cannot."""

import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np

from tests.support.instruments import variant, write_nd2_chunks


def tile(values, left=0, top=0, *, notes="", scale=1, kind=None, coding=0, part=0, **place):
    """A CZI subblock. `values` is by y, x and perhaps colour; an index may be (start, length)."""
    height, width = values.shape[:2]
    spans = {axis: at if isinstance(at, tuple) else (at, 1) for axis, at in place.items()}
    rows = [("X", left, int(width * scale), width), ("Y", top, int(height * scale), height)]
    rows += [(axis, start, length, length) for axis, (start, length) in spans.items()]
    dimensions = b"".join(struct.pack("<4siifi", a.encode(), *row, 0, n) for a, *row, n in rows)
    if kind is None:
        kind = {1: 0, 2: 1, 4: 2}[values.itemsize] + (3 if values.ndim == 3 else 0)
    encode = {4: imagecodecs.jpegxr_encode, 5: imagecodecs.zstd_encode}.get(coding, bytes)
    pixels = encode(np.ascontiguousarray(values))

    def entry(at):
        return struct.pack("<2siQii6xI", b"DV", kind, at, part, coding, len(rows)) + dimensions

    return entry, f"<METADATA><Tags>{notes}</Tags></METADATA>".encode(), pixels


def write_czi_tiles(path, tiles, image="", stamps=()):
    content, entries = bytearray(544), []

    def add(kind, data):
        at = len(content)
        content.extend(struct.pack("<16sQQ", kind, len(data), len(data)) + data)
        return at

    for entry, notes, pixels in tiles:
        entries.append(entry(len(content)))
        head = struct.pack("<IIQ", len(notes), 0, len(pixels)) + entries[-1]
        add(b"ZISRAWSUBBLOCK", head.ljust(256, b"\0") + notes + pixels)
    xml = (
        f"<ImageDocument><Metadata><Information><Image><Dimensions>{image}</Dimensions></Image>"
        "</Information></Metadata></ImageDocument>"
    ).encode()
    notes_at, attachments_at = add(b"ZISRAWMETADATA", struct.pack("<I252x", len(xml)) + xml), 0
    if len(stamps):
        times = struct.pack(f"<II{len(stamps)}d", 8 + 8 * len(stamps), len(stamps), *stamps)
        entry = struct.pack("<2s10xQ20x8s80s", b"A1", len(content), b"CZTIMS", b"TimeStamps")
        add(b"ZISRAWATTACH", (struct.pack("<I12x", len(times)) + entry).ljust(256, b"\0") + times)
        attachments_at = add(b"ZISRAWATTDIR", struct.pack("<I252x", 1) + entry)
    directory_at = add(b"ZISRAWDIRECTORY", struct.pack("<I124x", len(entries)) + b"".join(entries))
    places = struct.pack("<I48xQQ4xQ", 1, directory_at, notes_at, attachments_at)
    content[: 32 + len(places)] = struct.pack("<16sQQ", b"ZISRAWFILE", 512, 512) + places
    Path(path).write_bytes(content)


def period(count, milliseconds):
    return {"uiCount": count, "dStart": 0.0, "dPeriod": float(milliseconds), "dDuration": 0.0}


def write_nd2_frames(
    path, frames, loops=(), *, counts=None, columns=None, padding=0, picture=None, **attributes
):
    """Each frame is uint16 by y, x and component, or None. A loop is its type and parameters."""
    height, width, components = frames[0].shape
    channels = {
        f"a{c}": {"sDescription": f"dye {c}", "uiCompCount": n, "pFluorescentProbe": {"m": ""}}
        for c, n in enumerate(counts or [1] * components)
    }
    sizes = {"uiWidth": width, "uiHeight": height, "uiComp": components}
    sizes |= {"uiWidthBytes": 2 * (width * components + padding), "uiSequenceCount": len(frames)}
    sizes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16} | attributes
    notes = {"bCalibrated": True, "dCalibration": 0.3} | (picture or {})
    notes["sPicturePlanes"] = {"uiCount": len(channels), "sPlaneNew": channels}
    chunks = {
        b"ImageAttributesLV!": variant("SLxImageAttributes", sizes),
        b"ImageMetadataSeqLV|0!": variant("SLxPictureMetadata", notes),
    }
    inner = {}
    for kind, parameters in reversed(loops):
        below = {"ppNextLevelEx": {"i0": inner}} if inner else {}
        inner = {"eType": kind, "uLoopPars": parameters} | below
        chunks[b"ImageMetadataLV!"] = variant("SLxExperiment", inner)
    for name, values in (columns or {}).items():
        chunks[f"CustomData|{name}!".encode()] = np.array(values, "<f8").tobytes()
    encode = zlib.compress if attributes.get("eCompression") == 0 else bytes
    for number, frame in enumerate(frames):
        if frame is not None:
            rows = np.pad(frame.reshape(height, -1), ((0, 0), (0, padding)))
            chunks[b"ImageDataSeq|%d!" % number] = bytes(8) + encode(rows.tobytes())
    write_nd2_chunks(path, chunks)


def _legacy_xml(name, value):
    if isinstance(value, dict):
        return f"<{name}>{''.join(_legacy_xml(*item) for item in value.items())}</{name}>"
    kind = {int: "lx_int32", float: "double", str: "CLxStringW"}[type(value)]
    return f'<{name} runtype="{kind}" value="{value}"/>'


def write_legacy_nd2(path, frames, milliseconds):
    """Each frame is uint8, by y, x and colour."""
    height, width, samples = frames[0].shape
    plane = {"OpticalConfigName": "camera", "Color": 0, "CompCount": samples}
    planes = {"Count": 1, "CompCount": samples, "Plane": {"_00": plane}}
    clock = {"Count": len(frames), "Start": 0.0, "Period": 0.0, "Duration": 0.0}
    loops = {"LoopNo00": {"Type": 8, "LoopPars": {"Period": {"_00": clock}}}, "Version": "1"}
    header = struct.pack(">I4siihBB", 22, b"ihdr", height, width, samples, 7, 7)
    boxes = [(b"jP  ", b"\r\n\x87\n"), (b"jp2h", header), (b"AIM1", loops)]
    for frame, time in zip(frames, milliseconds, strict=True):
        notes = {"TimeMSec": float(time), "XPos": 7.0, "YPos": 8.0, "PicturePlanes": planes}
        pixels = imagecodecs.jpeg2k_encode(frame, level=0, reversible=True)
        boxes += [(b"LUNK", pixels), (b"VCAL", {"Calibration": 1.0, "A": 0}), (b"VIMD", notes)]
    content, table = b"", len(boxes).to_bytes(4)
    for kind, data in boxes:
        data = _legacy_xml("Root", data).encode() if isinstance(data, dict) else data
        table += struct.pack("<4s4sI4x", kind, kind, len(content))
        content += struct.pack(">I4s", len(data) + 8, kind) + data
    end = b"LABORATORY IMAGING ND BOX MAP 00" + struct.pack("<Q", len(table) + 40)
    Path(path).write_bytes(content + table + end)


def lif_image(values, dimensions, more="", resolutions=(16,), packing=0):
    """`dimensions` has a number, a length and a unit for each axis of `values`, which is uint16."""
    axes = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{count}" Origin="0" '
        f'Length="{length}" Unit="{unit}" BytesInc="{stride}" BitInc="{packing}"/>'
        for (number, length, unit), count, stride in zip(
            dimensions, values.shape, values.copy().strides, strict=True
        )
    )
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="{bits}" Min="0" Max="1" '
        'NameOfMeasuredQuantity="" Unit="" LUTName="" IsLUTInverted="0" BytesInc="0" BitInc="0"/>'
        for bits in resolutions
    )
    description = f"<Channels>{channels}</Channels><Dimensions>{axes}</Dimensions>"
    return f"<Image><ImageDescription>{description}</ImageDescription>{more}</Image>", values


def write_lif_images(path, **images):
    elements, blocks = "", b""
    for name, (data, values) in images.items():
        memory = f'<Memory Size="{values.nbytes}" MemoryBlockID="{name}"/>'
        elements += f'<Element Name="{name}"><Data>{data}</Data>{memory}</Element>'
        blocks += struct.pack("<IIBQBI", 0x70, 14 + 2 * len(name), 42, values.nbytes, 42, len(name))
        blocks += name.encode("utf-16-le") + values.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="a">'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    header = struct.pack("<IIBI", 0x70, len(xml) + 5, 42, len(xml) // 2)
    Path(path).write_bytes(header + xml + blocks)
