"""Tidy an output folder before a run, and after one that reached its end. Both can be repeated."""

from collections.abc import Mapping

from tvpipe.core import digest
from tvpipe.outputs.folder import OutputFolder
from tvpipe.outputs.holdings import Held, Holdings, Standing, amend, inspect
from tvpipe.outputs.naming import has_gone, root_of
from tvpipe.outputs.publish import finish_swaps
from tvpipe.outputs.records import Claim, History, fold_journal, read_claims, write_claims
from tvpipe.outputs.results import is_published, removal
from tvpipe.storage import Location


def recover(folder: OutputFolder) -> None:
    """Finish or sweep what a killed run left, unless a newer tvpipe wrote it."""
    folder.job()
    finish_swaps(folder)
    removal.sweep(folder, read_claims(folder))


def _was_deleted(name: str, source: str) -> bool:
    """Its archive must be plainly there: what is unmounted leaves an empty folder, or none."""
    nearest, root = Location(source), root_of(source, name)
    if not nearest.is_local or nearest.exists():
        return False
    while not nearest.exists():
        nearest = nearest.parent
    return len(nearest.path) >= len(root) and not has_gone(nearest)


def _released(folder: OutputFolder, claim: Claim, held: Held) -> Claim | None:
    """Delete a needless claim's unfinished files. Return a claim on any that stay."""
    left = []
    for path in sorted({*held.paths, *claim.paths} - {path for path, _ in held.results}):
        if not is_published(folder.root / path):
            removal.withdraw(folder.root / path)
        # A folder to which others added files stays, and so tvpipe keeps its claim to the name.
        if (folder.root / path).exists():
            left.append(path)
    return Claim(claim.source, tuple(left), run=None) if left else None


def _absorb(holdings: Holdings, members: Mapping[str, str]) -> None:
    """Drop what was recorded for a file alone, once the set that it is part of has been made."""
    folder, verdicts = holdings.folder, {}
    for name, whole in members.items():
        own, is_made = holdings[name], holdings[whole].run and not holdings[whole].failed
        verdict = inspect(folder, own.results)
        if (is_made or not own.paths) and verdict.standing is not Standing.FOREIGN:
            verdict.faults = dict.fromkeys(own.paths, f"its result is now part of {whole}")
            verdict.damaged, verdicts[name] = set(own.paths), verdict
    amend(folder, verdicts)
    for name in verdicts:
        for path in holdings[name].paths:
            removal.withdraw(folder.root / path)
        holdings.held.pop(name)
        holdings.claims.pop(name, None)
    fold_journal(folder, without=verdicts.keys())


def settle(
    folder: OutputFolder,
    history: History,
    settings: int,
    current: set[str],
    members: dict[str, str],
) -> None:
    """Close a run. `current` names inputs that needed nothing; `members`, those now in a set."""
    finish_swaps(folder)
    fold_journal(folder)
    claims = {}
    if read_claims(folder) or members or history.overwriting is not None:
        holdings = Holdings(folder, history)
        _absorb(holdings, members)
        history.conclude(settings, {n for held in holdings.held.values() for n in held.settings})
        history.save(folder)
        for name, claim in holdings.claims.items():
            held = holdings[name]
            owed = (claim.is_owed(held.run) or held.failed) and name not in current
            if owed and not _was_deleted(name, claim.source):
                claims[name] = claim
            elif left := _released(folder, claim, held):
                claims[name] = left
        write_claims(folder, claims)
    unfinished = {digest(name) for name, claim in claims.items() if claim.run is not None}
    for name in folder.drafts.names():
        if name not in unfinished:
            removal.discard(folder.drafts / name)
    removal.sweep(folder)
