"""Compare the inputs with what an output folder holds, and decide what is left to do."""

import contextlib
import uuid
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from tvpipe import outputs
from tvpipe.batch.planning.assignment import Assignment, Setup
from tvpipe.batch.planning.collisions import check_collisions
from tvpipe.batch.planning.other_runs import pass_over_kept_names
from tvpipe.batch.planning.request import Request, no_images
from tvpipe.core import ImageError, SettingsError, digest, is_version_in
from tvpipe.inputs import DescribingFiles, Earlier, Found, group_linked_files, split_name
from tvpipe.outputs import Claim, History, Holdings, Standing, Verdict
from tvpipe.writers import possible


@dataclass
class Plan:
    setup: Setup
    history: History
    claims: dict[str, Claim]
    """The claims of earlier runs are among them."""
    afresh: bool
    """This is an --overwrite that begins now, and is not resumed."""
    pending: list[Assignment] = field(default_factory=list)
    refused: list[tuple[Assignment, Exception]] = field(default_factory=list)
    current: set[str] = field(default_factory=set)
    amendments: dict[str, Verdict] = field(default_factory=dict)
    members: dict[str, str] = field(default_factory=dict)
    """Each name that was given to a single file maps to the name of the set that it is part of."""
    starts_over: bool = False
    """The run replaces every result, so it need not keep the collection's earlier choice."""

    def commit(self) -> None:
        """Say what this run is to do. No result, and no record of one, is given up for that."""
        setup, folder = self.setup, self.setup.folder
        self.history.save(folder)
        for each in self.pending:
            if self.afresh and each.has_drafts:
                number = setup.settings_number
                outputs.discard(outputs.lasting_draft(folder, each.name, each.fingerprint, number))
        outputs.fold_journal(folder)
        outputs.amend(folder, self.amendments)
        if self.pending or self.refused:
            outputs.write_claims(folder, self.claims)
        if setup.recipe.overwrite:
            self.history.overwriting = setup.settings_number
            self.history.save(folder)
        if self.starts_over:
            outputs.discard(folder.collections / str(setup.settings_number))

    def conclude(self) -> None:
        """Tidy up after a run that reached its end."""
        setup = self.setup
        outputs.settle(
            setup.folder, self.history, setup.settings_number, self.current, self.members
        )


def _other_settings(plan: Plan, number: int) -> SettingsError:
    changes = outputs.differences(plan.history.known[number], plan.setup.settings)
    lines = [f"{plan.setup.folder.root} holds results made with other settings:"]
    lines += [f"  {each}" for each in changes]
    lines.append("Give --overwrite to replace them, or choose another output.")
    return SettingsError("\n".join(lines))


def _refuse_other_settings(plan: Plan, holdings: Holdings, name: str) -> None:
    history, held, number = plan.history, holdings[name], plan.setup.settings_number
    # An --overwrite that failed or was stopped has already given leave.
    is_resumed = history.overwriting == number and holdings.is_claimed(name)
    has_leave = held.attempted == number or is_resumed
    # The folder's own command undoes an --overwrite that was given up.
    undone = history.overwriting if number == history.settled else None
    if plan.setup.recipe.overwrite or has_leave:
        return
    for other in held.settings:
        if other not in (number, undone):
            raise _other_settings(plan, other)


def _inputs(request: Request, holdings: Holdings, names: Mapping[str, str]) -> list[Found]:
    """`names` are those held, by source."""

    def is_current(found: Found) -> bool:
        return is_version_in(
            found.version, holdings[names.get(found.location.path, "")].fingerprint
        )

    def is_single(file: Found) -> bool:
        return holdings[names.get(file.location.path, "")].members == () and is_current(file)

    pass_over_kept_names(request)
    files = [image for image in request.found.images if not holdings.is_result(image.location)]
    # A set keeps the member that stood for it, even after it has moved.
    first = sorted(files, key=lambda file: not holdings[file.name].results)
    order = {file.location.path: number for number, file in enumerate(files)}
    known = {source for source, name in names.items() if holdings[name].paths}
    inputs = group_linked_files(first, known, is_single)
    inputs = sorted(inputs, key=lambda file: order.get(file.location.path, 0))
    alone = {source for source, name in names.items() if not holdings[name].members}
    earlier = Earlier() if request.recipe.overwrite else Earlier(alone, is_current)
    inputs, others = request.sets.group(inputs, known, set(request.inputs), earlier)
    if others:
        request.found.passed_over["DICOM with no image"] = len(others)
    if not inputs:
        raise SettingsError(no_images(request.inputs, request.found, request.folder))
    return inputs


def _claim(plan: Plan, holdings: Holdings, assignment: Assignment, begins: bool) -> None:
    held, earlier = holdings[assignment.name], holdings.claims.get(assignment.name, Claim(""))
    suffixes = set(earlier.suffixes if earlier.is_owed(held.run) or held.failed else ())
    if begins and not plan.setup.folder.root.is_local:
        suffixes.update(each.suffix for each in plan.setup.suffixed_formats if each.is_store)
    # A folder is named though it has a record, since what others added to it outlasts both.
    root, tallied = plan.setup.folder.root, (*held.results, *held.leftovers)
    recorded = {path for path, _ in tallied if not outputs.kind_of(root / path).is_folder}
    paths = tuple(sorted(set(assignment.owned) - recorded))
    source = str(assignment.source.location)
    plan.claims[assignment.name] = Claim(source, paths, tuple(suffixes), plan.setup.run)


def _decide(
    plan: Plan,
    request: Request,
    holdings: Holdings,
    assignment: Assignment,
    beside: DescribingFiles,
) -> Assignment:
    """Add it to the plan, and return it with all the files that go with it."""
    setup, name, source = plan.setup, assignment.name, assignment.source
    try:
        companions = {role: each.match(source) for role, each in request.companions.items()}
        describing = beside.of(source) if setup.recipe.keep_names else ()
        assignment = replace(assignment, companions=companions, describing=describing)
        number, originals = setup.settings_number, [each.location for each in describing]
        fingerprint = assignment.fingerprint
        verdict = holdings.judge(name, source, fingerprint, number, setup.suffixes, originals)
        assignment = replace(assignment, owned=tuple(sorted({*assignment.owned} - verdict.gone)))
        again = setup.recipe.overwrite and (plan.afresh or holdings.is_owed(name))
        if verdict.amends:
            plan.amendments[name] = verdict
        if verdict.standing is Standing.FOREIGN:
            raise ImageError(verdict.objection)
    except ImageError as error:
        plan.refused.append((assignment, error))
        _claim(plan, holdings, assignment, begins=False)
        return assignment
    if verdict.standing is Standing.CURRENT and not again:
        plan.current.add(name)
    else:
        plan.pending.append(assignment)
        _claim(plan, holdings, assignment, begins=True)
    return assignment


def _keep_names(plan: Plan, request: Request, holdings: Holdings, inputs: list[Assignment]) -> None:
    errors = check_collisions(plan.setup, holdings, inputs, plan.pending)
    plan.refused += [(each, errors[each.name]) for each in plan.pending if each.name in errors]
    plan.pending = [each for each in plan.pending if each.name not in errors]
    # The search of the folders took the describing files for ones that are skipped.
    searched = tuple(f"{each.path}/" for each in request.inputs)
    met = (f for each in inputs for f in each.describing if f.location.path.startswith(searched))
    request.found.passed_over -= Counter(split_name(file.name)[1].lower() for file in met)


def make_plan(request: Request) -> Plan:
    folder, site = request.folder, request.site
    history = History.of(folder)
    recipe = history.as_meant(request.recipe)
    holdings, drafts = Holdings(folder, history), set(folder.drafts.names())
    number = history.number(recipe.computation())
    if not (drafts or any(held.paths for held in holdings.held.values())):
        history.settled = number
    place, run = (folder, site.retries, site.read_timeout), uuid.uuid4().hex[:12]
    setup = Setup(*place, recipe=recipe, settings_number=number, run=run, memory=site.memory)
    afresh = recipe.overwrite and history.overwriting != number
    plan = Plan(setup, history, dict(holdings.claims), afresh)
    if not recipe.overwrite and number not in (history.settled, history.overwriting):
        raise _other_settings(plan, history.settled)
    names = {held.source: name for name, held in holdings.held.items()}
    assignments, beside = [], DescribingFiles()
    for source, name in outputs.names_for(
        _inputs(request, holdings, names), holdings, request.inputs
    ):
        _refuse_other_settings(plan, holdings, name)
        held = holdings[name]
        has_drafts = digest(name) in drafts
        assignment = Assignment(source, name, {}, held.paths, has_drafts, held.series_suffixes)
        assignments.append(_decide(plan, request, holdings, assignment, beside))
        plan.members |= {names[path]: name for path in source.members if path in names}
    if recipe.keep_names:
        _keep_names(plan, request, holdings, assignments)
    if afresh:
        held_names = {name for name, held in holdings.held.items() if held.results}
        plan.starts_over = held_names <= {each.name for each in plan.pending}
    return plan


def check_format(plan: Plan) -> None:
    """Refuse a format that suits none of the inputs. If it suits some, the others fail alone."""
    setup, (format_, *others), objections = plan.setup, possible(plan.setup.recipe.format), []
    if others or format_.is_store or plan.current:
        return

    for each in plan.pending:
        with contextlib.suppress(ImageError, OSError):
            objection = format_.objection(setup.recipe.result_info(each.image(setup).info))
            if objection is None:
                return
            objections.append(f"{each.source.location}: {objection}")
    if objections:
        raise SettingsError(*objections[:10])
