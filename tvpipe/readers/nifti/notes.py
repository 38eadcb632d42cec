"""The fields of a NIfTI header that only a NIfTI result has a place for.

Each note is JSON, and `writers/nifti.py` puts it back where it still holds.
"""

import json
from collections.abc import Iterator
from math import isfinite
from typing import Any

from tvpipe.image import Note, Placement, Shape
from tvpipe.readers.nifti.placement import units_of

LABEL, NEURO_NAME = 1002, 1003
"""With these intents, a value is the number of a class."""
_INTENT_CODES = range(2**15)


def _note(name: str, /, **fields: Any) -> Note:
    return Note(name, json.dumps(fields), domain="NIfTI")


def _intent(header: Any) -> Iterator[Note]:
    code, name = int(header["intent_code"]), header["intent_name"].item().partition(b"\0")[0]
    parameters = [float(header[f"intent_p{number}"]) for number in (1, 2, 3)]
    # That it holds labels is known without a note.
    says_more = code not in (0, LABEL) or name or (code and any(parameters))
    if says_more and code in _INTENT_CODES:
        yield _note("INTENT", code=code, parameters=parameters, name=name.decode("latin-1"))


def _fourth_axis(header: Any, placement: Placement) -> Iterator[Note]:
    """Keep a spectrum's unit, and the repetition time of a single volume."""
    unit, step = units_of(header)[1], float(header["pixdim"][4])
    if unit != "unknown" and "t" not in placement.units:
        yield _note("FOURTH_AXIS", unit=unit, step=step if isfinite(step) else 0.0)


def _acquisition(header: Any, lengths: Shape) -> Iterator[Note]:
    frequency, phase, slices = header.get_dim_info()
    if (frequency, phase, slices) != (None, None, None):
        yield _note("ENCODING_AXES", frequency=frequency, phase=phase, slices=slices)
    axis = 2 if slices is None else slices
    count, duration = (*lengths, 1)[axis], float(header["slice_duration"])
    order, first, last = (int(header[f"slice_{each}"]) for each in ("code", "start", "end"))
    is_sound = 0 <= order < 2**8 and 0 <= first < count and 0 <= last < count and isfinite(duration)
    if is_sound and (order or first or last or duration):
        timing = {"order": order, "first": first, "last": last, "duration": duration}
        yield _note("SLICE_TIMING", axis=axis, count=count, unit=units_of(header)[1], **timing)


def notes_of(header: Any, lengths: Shape, placement: Placement) -> tuple[Note, ...]:
    return (*_intent(header), *_fourth_axis(header, placement), *_acquisition(header, lengths))
