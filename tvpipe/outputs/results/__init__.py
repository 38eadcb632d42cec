"""Check, move and delete the files of results."""

from tvpipe.outputs.results import moves, removal
from tvpipe.outputs.results.integrity import examine, is_published, verify_result
from tvpipe.outputs.results.kinds import adds_nothing_to, kind_of
from tvpipe.outputs.results.removal import discard, sweep_draft
from tvpipe.outputs.results.tally import Tally
