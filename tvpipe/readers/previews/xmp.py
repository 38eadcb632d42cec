"""Pictures in XMP, which holds them in base64. The text is edited, so that all else stays."""

import base64
import binascii
import re

from tvpipe.readers.previews.streams import blanked

_NAME = rb"(?P<name>[\w.-]++:[\w.-]++)"
_THUMBNAILS = re.compile(rb"<([\w.-]++:Thumbnails)\b[^<>]*+(?<!/)>.*?(?:</\1\s*>|\Z)", re.DOTALL)
_ATTRIBUTE = re.compile(rb"\s" + _NAME + rb"""\s*+=\s*+(?P<value>"[^"<]*+"|'[^'<]*+')""")
_ELEMENT = re.compile(
    rb"<" + _NAME + rb"[^<>]*+>\s*+(?P<value>(?:<!\[CDATA\[)?[^<]*+)</(?P=name)\s*>"
)
_WRAPPING = re.compile(rb"""^["']|["']$|<!\[CDATA\[|]]>|data:image/[\w.+-]+;base64,|&#\w+;|\s""")
_OTHER_PICTURES = re.compile(
    rb"II\*\0|MM\0\*|GIF8|RIFF....WEBP|....ftyp|....jP  |BM....\0{4}", re.S
)
_PICTURE_NAMES = re.compile(rb"GImg:image$|^G(Image|Depth):(Data|Confidence)$|ImageData$")
"""Adobe and Google keep thumbnails, originals and depth maps here, in whatever encoding."""


def _is_picture(name: bytes, value: bytes) -> bool:
    if _PICTURE_NAMES.search(name):
        return True
    digits = _WRAPPING.sub(b"", value).rstrip(b"=")
    try:
        data = base64.b64decode(digits[: len(digits) // 4 * 4], validate=True)
    except binascii.Error:
        return False
    return bool(_OTHER_PICTURES.match(data)) or blanked(data) != data


def _unless_picture(found: re.Match[bytes]) -> bytes:
    return b"" if _is_picture(found["name"], found["value"]) else found[0]


def xmp_without_pictures(xmp: bytes) -> bytes:
    xmp = _ELEMENT.sub(_unless_picture, _THUMBNAILS.sub(b"", xmp))
    return _ATTRIBUTE.sub(_unless_picture, xmp)
