"""Compare the inputs with what an output folder holds, and decide what is left to do."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from tvpipe.batch.folder import CLAIMS
from tvpipe.batch.holdings import Held, Holdings, differences
from tvpipe.batch.request import Request
from tvpipe.batch.work import Setup, Work, digest
from tvpipe.core.errors import ImageError, SettingsError
from tvpipe.core.location import Location
from tvpipe.stores.formats import is_published, withdraw


@dataclass
class Plan:
    setup: Setup
    pending: list[Work] = field(default_factory=list)
    refused: list[tuple[Work, ImageError]] = field(default_factory=list)
    up_to_date: int = 0
    afresh: bool = False
    """Unfinished work is of no use."""

    def commit(self) -> None:
        """Claim the outputs' names, then drop the old records, before any file changes."""
        folder, refused = self.setup.folder, [work for work, _ in self.refused]
        if self.afresh:
            (folder.state / "work").remove()
        if not folder.job():
            folder.set_job(self.setup.settings, overwriting=False)
        claims = {
            work.name: (str(work.source.location), work.replaces, suffixes)
            for works, suffixes in ((refused, ()), (self.pending, self.setup.suffixes))
            for work in works
        }
        if claims:
            folder.write(CLAIMS, folder.read(CLAIMS) | claims)
        folder.fold()
        folder.fold(without=claims.keys())
        folder.set_job(self.setup.settings, overwriting=self.setup.recipe.overwrite)

    def conclude(self) -> None:
        """After a run that reached its end. Safe to repeat."""
        folder = self.setup.folder
        if claims := folder.read(CLAIMS):
            for parent in {(folder.root / name).parent for name in claims}:
                parent.remove_partials(recursive=False)
            failed = {record["name"] for record in folder.records() if record["status"] == "failed"}
            for record in folder.records():
                if record["name"] not in failed:
                    claims.pop(record["name"], None)
            held = Holdings(folder, self.setup.settings).held if claims else {}
            claims = {
                name: claim
                for name, claim in claims.items()
                if self._stays(held[name], name in failed)
            }
            folder.write(CLAIMS, claims)
        unfinished = {digest(name) for name in claims}
        for name in (folder.state / "work").names():
            if name not in unfinished:
                (folder.state / "work" / name).remove()
        folder.set_job(self.setup.settings, overwriting=False)
        folder.sweep()

    def _stays(self, entry: Held, failed: bool) -> bool:
        """Whether a claim still has a use. An unfinished result whose input has gone is removed."""
        if failed:
            return bool(entry.outputs)
        source = Location(entry.source)
        if not source.is_local or source.exists():
            return True
        for target in (self.setup.folder.root / name for name in entry.outputs):
            if not is_published(target):
                withdraw(target)
        return False


def _other_settings(output: Location, changes: Iterable[str]) -> SettingsError:
    lines = [
        f"{output} holds results made with other settings:",
        *(f"  {each}" for each in changes),
    ]
    return SettingsError(
        "\n".join([*lines, "Give --overwrite to replace them, or choose another output."])
    )


def make_plan(request: Request) -> Plan:
    recipe, folder = request.recipe, request.folder
    plan = Plan(Setup(recipe, folder, request.site.retries, request.site.memory))
    job, holdings = folder.job(), Holdings(folder, plan.setup.settings)
    changes = list(differences(job["settings"], plan.setup.settings)) if job else []
    has_results = any(entry.outputs for entry in holdings.held.values())
    if changes and not recipe.overwrite and (has_results or (folder.state / "work").names()):
        raise _other_settings(folder.root, changes)
    # The same command, after an interruption, carries on even if it says --overwrite.
    plan.afresh = bool(changes) or (recipe.overwrite and not job.get("overwriting"))

    images = [image for image in request.found.images if not holdings.is_result(image.location)]
    for image, name in holdings.names(images):
        earlier = holdings.held.get(name, Held())
        if earlier.changes and not recipe.overwrite:
            raise _other_settings(folder.root, earlier.changes)
        work = Work(image, name, replaces=earlier.outputs)
        try:
            work.companions.update(
                {role: each.match(image) for role, each in request.companions.items()}
            )
            for file in set(holdings.files(name, plan.setup.suffixes)) - set(earlier.outputs):
                raise ImageError(
                    f"{folder.root / file} is in the way, and tvpipe did not write it: "
                    "move it, or choose another output"
                )
        except ImageError as error:
            plan.refused.append((work, error))
            continue
        current = earlier.fingerprint == work.fingerprint and not (earlier.changes or plan.afresh)
        if current and all(is_published(folder.root / each) for each in earlier.outputs):
            plan.up_to_date += 1
        else:
            plan.pending.append(work)
    return plan
