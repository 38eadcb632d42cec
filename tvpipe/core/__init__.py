"""Errors, texts and the stages of work: plain Python that any layer may import."""

from tvpipe.core import advice, extras
from tvpipe.core.advice import kind_of
from tvpipe.core.errors import ImageError, RunError, SettingsError, TvpipeError
from tvpipe.core.extras import MRC, NIFTI
from tvpipe.core.fingerprints import digest, fingerprint_of, have_same_companions, is_version_in
from tvpipe.core.formats import READ_FORMATS
from tvpipe.core.outcome import Outcome, overall
from tvpipe.core.stages import Ledger, MemoryLedger, Stages, Task, once, run_stages
from tvpipe.core.text import (
    for_xml, in_words, printable, series_comment, series_in, without_secrets,
)
from tvpipe.core.version import __version__
