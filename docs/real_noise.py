"""Draws real-noise.png, from the CT slice among pydicom's samples."""

from pathlib import Path

import numpy as np
import pydicom
from PIL import Image
from pydicom.data import get_testdata_file

import tvpipe

file = pydicom.dcmread(get_testdata_file("CT_small.dcm", download=False))
before = file.pixel_array.astype(np.int16) + np.int16(file.RescaleIntercept)
after = tvpipe.denoise(before).image
panels = [np.interp(each, (-160, 340), (0, 255)) for each in (before, after, before - after + 90)]
sheet = np.hstack([np.pad(each, ((0, 0), (1, 1)), constant_values=255) for each in panels])
picture = Image.fromarray(sheet.round().astype(np.uint8).repeat(2, 0).repeat(2, 1))
picture.save(Path(__file__).with_name("real-noise.png"), optimize=True)
