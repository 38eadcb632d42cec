"""Take the pictures out of a photograph's notes: they would still show what a step removed."""

from tvpipe.readers.previews.notes import without_previews
