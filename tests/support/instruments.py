"""Write small files as instruments do."""

import struct
from pathlib import Path

import numpy as np
import pydicom
from pydicom.data import get_testdata_file

PATIENT = "Zaphod^Beeblebrox"


def write_dicom(path, values, position, **tags):
    """A slice like pydicom's real CT one, whose intercept is −1024."""
    file = pydicom.dcmread(get_testdata_file("CT_small.dcm", download=False))
    file.PatientName = file.SeriesDescription = PATIENT
    file.set_pixel_data(values, "MONOCHROME2", 12)
    file.ImagePositionPatient = list(position)
    del file.PixelPaddingValue
    file.update(tags)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    file.save_as(path)


def variant(name, value):
    """One named value, in the binary form of an ND2's metadata."""
    kind = {bool: 1, int: 3, float: 6, str: 8, bytes: 9, dict: 11}[type(value)]
    head = bytes([kind, len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if isinstance(value, bytes):
        return head + struct.pack("<Q", len(value)) + value
    if isinstance(value, dict):
        body = b"".join(variant(*item) for item in value.items())
        return (
            head
            + struct.pack("<IQ", len(value), len(head) + 12 + len(body))
            + body
            + bytes(8 * len(value))
        )
    return head + (
        f"{value}\0".encode("utf-16-le")
        if kind == 8
        else struct.pack({1: "?", 3: "<I", 6: "<d"}[kind], value)
    )


def write_nd2(path, values, frames=None):
    """`values` is uint16, by time, position, z, y, x and channel. It stops after `frames`."""
    times, places, depth, height, width, channels = values.shape
    planes = values.reshape(-1, height, width, channels)[:frames]
    points = {
        f"i{n}": {"dPosX": 100.0 * n, "dPosY": 5.0, "dPosName": f"well {n}"} for n in range(places)
    }
    loops = {"eType": 4, "uLoopPars": {"uiCount": depth, "dZStep": 2.0}}
    loops = {"eType": 2, "uLoopPars": {"Points": points}, "ppNextLevelEx": {"i0": loops}}
    clock = {"uiCount": times, "dStart": 0.0, "dPeriod": 500.0, "dDuration": 0.0}
    names = {
        f"a{c}": {
            "sDescription": f"dye {c}",
            "uiColor": 255 << 8 * c,
            "pFluorescentProbe": {"m_sName": ""},
        }
        for c in range(channels)
    }
    sizes = {
        "uiWidth": width,
        "uiHeight": height,
        "uiComp": channels,
        "uiWidthBytes": 2 * width * channels,
    }
    sizes |= {"uiBpcInMemory": 16, "uiBpcSignificant": 16, "uiSequenceCount": len(planes)}
    picture = {
        "bCalibrated": True,
        "dCalibration": 0.3,
        "sPicturePlanes": {"uiCount": channels, "sPlaneNew": names},
    }
    chunks = {
        b"ImageAttributesLV!": variant("SLxImageAttributes", sizes),
        b"ImageMetadataLV!": variant(
            "SLxExperiment", {"eType": 1, "uLoopPars": clock, "ppNextLevelEx": {"i0": loops}}
        ),
        b"ImageMetadataSeqLV|0!": variant("SLxPictureMetadata", picture),
        **{b"ImageDataSeq|%d!" % n: bytes(8) + plane.tobytes() for n, plane in enumerate(planes)},
    }
    write_nd2_chunks(path, chunks)


def write_nd2_chunks(path, chunks):
    def framed(name, data):
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(data)) + name + data

    content, index = framed(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0")), b""
    for name, data in chunks.items():
        index += name + struct.pack("<QQ", len(content), len(data))
        content += framed(name.ljust(4072, b"\0"), data)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    Path(path).write_bytes(content + framed(b"ND2 FILEMAP SIGNATURE NAME 0001!", index))


def write_lif(path, values):
    """`values` is uint16, by tile, wavelength, y and x."""
    dimensions = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{length}" Origin="0" '
        f'Length="{(length - 1) * 2e-7}" Unit="m" BytesInc="{stride}" BitInc="0"/>'
        for number, length, stride in zip((10, 5, 2, 1), values.shape, values.strides, strict=True)
    )
    channel = (
        '<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" NameOfMeasuredQuantity="" '
        'Min="0" Max="4095" Unit="" LUTName="Green" IsLUTInverted="0" BytesInc="0" BitInc="0"/>'
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="a"><Children><Element Name="scan">'
        f"<Data><Image><ImageDescription><Channels>{channel}</Channels><Dimensions>{dimensions}"
        f'</Dimensions></ImageDescription></Image></Data><Memory Size="{values.nbytes}" '
        'MemoryBlockID="M"/></Element></Children></Element></LMSDataContainerHeader>'
    ).encode("utf-16-le")
    header = struct.pack("<IIBI", 0x70, len(xml) + 5, 0x2A, len(xml) // 2) + xml
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, values.nbytes, 0x2A, 1) + b"M\0"
    Path(path).write_bytes(header + block + np.ascontiguousarray(values).tobytes())
