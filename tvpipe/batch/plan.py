"""Compare the inputs with what an output folder holds, and decide what is left to do."""

import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from tvpipe.batch.assignment import Assignment, Setup
from tvpipe.batch.request import Request, no_images
from tvpipe.core.errors import ImageError, SettingsError
from tvpipe.images.discovery import Found
from tvpipe.images.members import gathered
from tvpipe.outputs import journal, removal
from tvpipe.outputs.claims import Claim, write_claims
from tvpipe.outputs.draft import lasting_draft
from tvpipe.outputs.folder import digest
from tvpipe.outputs.history import History, differences
from tvpipe.outputs.holdings import Holdings, Standing, Verdict, amend
from tvpipe.outputs.naming import names_for
from tvpipe.outputs.settling import settle
from tvpipe.outputs.watch import is_version_in


@dataclass
class Plan:
    setup: Setup
    history: History
    claims: dict[str, Claim]
    """Those of earlier runs too."""
    afresh: bool
    """An --overwrite that begins now, and is not resumed."""
    pending: list[Assignment] = field(default_factory=list)
    refused: list[tuple[Assignment, ImageError]] = field(default_factory=list)
    current: set[str] = field(default_factory=set)
    amendments: dict[str, Verdict] = field(default_factory=dict)

    def commit(self) -> None:
        """Say what this run is to do. No result, and no record of one, is given up for that."""
        setup, folder = self.setup, self.setup.folder
        self.history.save(folder)
        for each in self.pending if self.afresh else ():
            if each.has_drafts:
                number = setup.settings_number
                removal.discard(lasting_draft(folder, each.name, each.fingerprint, number))
        journal.fold(folder)
        amend(folder, self.amendments)
        if self.pending or self.refused:
            write_claims(folder, self.claims)
        if setup.recipe.overwrite:
            self.history.overwriting = setup.settings_number
            self.history.save(folder)

    def conclude(self) -> None:
        """After a run that reached its end."""
        self.history.settled, self.history.overwriting = self.setup.settings_number, None
        self.history.save(self.setup.folder)
        settle(self.setup.folder, self.history, self.current)


def _other_settings(plan: Plan, number: int) -> SettingsError:
    changes: Iterable[str] = differences(plan.history.known[number], plan.setup.settings)
    lines = [
        f"{plan.setup.folder.root} holds results made with other settings:",
        *(f"  {each}" for each in changes),
    ]
    return SettingsError(
        "\n".join([*lines, "Give --overwrite to replace them, or choose another output."])
    )


def _inputs(request: Request, holdings: Holdings) -> list[Found]:
    by_source = {held.source: held for held in holdings.held.values()}

    def is_single(file: Found) -> bool:
        held = by_source.get(file.location.path)
        return bool(held and held.members == () and is_version_in(file.version, held.fingerprint))

    files = [image for image in request.found.images if not holdings.is_result(image.location)]
    if not files:
        raise SettingsError(no_images(request.inputs, request.found, request.folder))
    return gathered(files, by_source.keys(), is_single)


def _claim(plan: Plan, holdings: Holdings, assignment: Assignment, begins: bool) -> None:
    held, earlier = holdings[assignment.name], holdings.claims.get(assignment.name, Claim(""))
    suffixes = set(earlier.suffixes if earlier.is_owed(held.run) or held.failed else ())
    if begins and not plan.setup.folder.root.is_local:
        suffixes.update(plan.setup.suffixes)
    unrecorded = tuple(sorted(set(held.paths) - {path for path, _ in held.results}))
    source = str(assignment.source.location)
    plan.claims[assignment.name] = Claim(source, unrecorded, tuple(suffixes), plan.setup.run)


def _decide(plan: Plan, request: Request, holdings: Holdings, assignment: Assignment) -> None:
    setup, name, source = plan.setup, assignment.name, assignment.source
    try:
        companions = {role: each.match(source) for role, each in request.companions.items()}
        assignment = replace(assignment, companions=companions)
        number = setup.settings_number
        verdict = holdings.judge(name, source, assignment.fingerprint, number, setup.suffixes)
        again = setup.recipe.overwrite and (plan.afresh or holdings.is_owed(name))
        if verdict.amends:
            plan.amendments[name] = verdict
        if verdict.standing is Standing.FOREIGN:
            raise ImageError(verdict.objection)
    except ImageError as error:
        plan.refused.append((assignment, error))
        _claim(plan, holdings, assignment, begins=False)
        return
    if verdict.standing is Standing.CURRENT and not again:
        plan.current.add(name)
    else:
        plan.pending.append(assignment)
        _claim(plan, holdings, assignment, begins=True)


def make_plan(request: Request) -> Plan:
    recipe, folder, site = request.recipe, request.folder, request.site
    history = History.of(folder)
    holdings, drafts = Holdings(folder, history), set(folder.drafts.names())
    number = history.number(recipe.computation())
    if not (drafts or any(held.paths for held in holdings.held.values())):
        history.settled = number
    setup = Setup(
        folder,
        site.retries,
        recipe=recipe,
        settings_number=number,
        run=uuid.uuid4().hex[:12],
        memory=site.memory,
    )
    afresh = recipe.overwrite and history.overwriting != number
    plan = Plan(setup, history, dict(holdings.claims), afresh)
    if not recipe.overwrite and number not in (history.settled, history.overwriting):
        raise _other_settings(plan, history.settled)
    # The folder's own command undoes an --overwrite that was given up.
    replaceable = {number, history.overwriting} if number == history.settled else {number}
    for source, name in names_for(_inputs(request, holdings), holdings.held):
        held = holdings[name]
        for other in () if recipe.overwrite else set(held.settings) - replaceable:
            raise _other_settings(plan, other)
        _decide(
            plan,
            request,
            holdings,
            Assignment(source, name, {}, held.paths, digest(name) in drafts),
        )
    return plan
