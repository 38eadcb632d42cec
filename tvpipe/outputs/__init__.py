"""The output folder: what it holds, whose that is, and how it changes.

There is one rule. Build privately, check the input again, publish by swap, and only then replace
the record. `holdings` alone judges a result, and `removal` alone deletes.
"""

from tvpipe.outputs.drafts import Draft, FileLedger, InputChanged, Watch, lasting_draft
from tvpipe.outputs.folder import MANIFESTS, OutputFolder
from tvpipe.outputs.holdings import Holdings, Standing, Verdict, amend, in_the_way, inspect
from tvpipe.outputs.lock import RUN_FILE, locked
from tvpipe.outputs.naming import name_key, names_for, series_suffixes_for
from tvpipe.outputs.publish import check_places, publish_swaps
from tvpipe.outputs.records import (
    Claim, History, Record, Swap, differences, fold_journal, new_record, public, read_entries,
    read_records, with_state, write_claims,
)
from tvpipe.outputs.records.entry import SeriesSuffixes
from tvpipe.outputs.results import Tally, discard, examine, kind_of, sweep_draft, verify_result
from tvpipe.outputs.settling import recover, settle
from tvpipe.outputs.status import status_of
