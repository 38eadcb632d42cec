"""Tidy an output folder after a run that reached its end. Safe to repeat."""

from collections.abc import Collection

from tvpipe.core.location import Location
from tvpipe.outputs import removal
from tvpipe.outputs.claims import Claim, read_claims, write_claims
from tvpipe.outputs.folder import OutputFolder, digest
from tvpipe.outputs.history import History
from tvpipe.outputs.holdings import Held, Holdings
from tvpipe.outputs.integrity import is_published
from tvpipe.outputs.naming import root_of


def _was_deleted(name: str, source: str) -> bool:
    """Only if its archive is plainly there: what is unmounted leaves an empty folder, or none."""
    nearest, root = Location(source), root_of(source, name)
    if not nearest.is_local or nearest.exists():
        return False
    while not nearest.exists():
        nearest = nearest.parent
    return len(nearest.path) >= len(root) and bool(nearest.names())


def _released(folder: OutputFolder, claim: Claim, held: Held) -> Claim | None:
    """What is left of a claim that nothing is owed on. A whole result is never given up."""
    recorded = {path for path, _ in held.results}
    whole = []
    for path in (path for path in held.paths if path not in recorded):
        if is_published(folder.root / path):
            whole.append(path)
        else:
            removal.withdraw(folder.root / path)
    return Claim(claim.source, tuple(whole), run=None) if whole else None


def settle(folder: OutputFolder, history: History, current: Collection[str]) -> None:
    """`current` are the names that the run found to need nothing."""
    claims = {}
    if read_claims(folder):
        holdings = Holdings(folder, history)
        for name, claim in holdings.claims.items():
            held = holdings[name]
            owed = (claim.is_owed(held.run) or held.failed) and name not in current
            if owed and not _was_deleted(name, claim.source):
                claims[name] = claim
            elif left := _released(folder, claim, held):
                claims[name] = left
        write_claims(folder, claims)
    unfinished = {digest(name) for name in claims}
    for name in folder.drafts.names():
        if name not in unfinished:
            removal.discard(folder.drafts / name)
    removal.sweep(folder)
