"use strict";

const PAGE = 100;
const MOST_LISTED = 10;
const UNUSUAL = 1.5;
const CHANNEL_COLOURS = ["#c9372c", "#1a7f37", "#0b5cad", "#8250df", "#a85d00"];
const STATES = ["failed", "oversmoothed", "unusual", "warning", "done"];
const OVERSMOOTHED = "What was taken holds picture, and not only noise: see the residual. Smooth it less, or leave it out if it is clean or holds class codes";
const MEANINGS = {
  change: "the RMS of what was taken, over the input's standard deviation",
  structure: "the part of the change that the input's noise does not explain, or in a class map the share of codes that changed",
};
const rows = data.rows.sort((a, b) => (a.name < b.name ? -1 : 1));
const ratios = rows.map((row) => row.assumed).filter(Boolean).sort((a, b) => a - b);
const usual = ratios.length > 2 && ratios[ratios.length >> 1];

function oddity({ assumed }) {
  const factor = usual && assumed && Math.max(assumed / usual, usual / assumed);
  if (!(factor > UNUSUAL)) return "";
  const [noise, effect] = assumed > usual ? ["weaker", "much"] : ["stronger", "little"];
  return `For the σ or λ that it was given, its noise is ${+factor.toPrecision(2)} times ${noise} than that of most images: it may have been smoothed too ${effect}`;
}

for (const row of rows) {
  row.notes = [row.error, row.structure && OVERSMOOTHED, oddity(row), ...row.warnings].filter(Boolean);
  const holds = { failed: row.status === "failed", oversmoothed: row.structure, unusual: oddity(row), warning: row.warnings.length, done: true };
  row.state = STATES.find((state) => holds[state]);
  row.size = row.shape && row.shape.join("×");
  row.text = [row.name, row.noise, ...row.notes, ...row.kinds].join(" ").toLowerCase();
}
const COLUMNS = [
  ["name", "Image"], ["state", "Status"], ["size", "Shape"], ["noise", "Noise"], ["sigma", "σ"], ["lam", "λ"],
  ["error_bound", "Error bound"], ["residual_rms", "Residual RMS"], ["change", "Change"], ["structure", "Picture taken"],
  ["assumed", "Assumed over own noise"], ["psnr", "PSNR"], ["seconds", "Seconds"],
].filter(([key]) => rows.some((row) => (row[key] ?? null) !== null));
const view = { column: "state", direction: 1, page: 0, rows, selected: null };
const viewer = new Viewer(byId("viewer"));

function sortValue(row) {
  if (view.column === "state") return STATES.indexOf(row.state);
  return (view.column === "size" ? row.shape?.reduce((a, b) => a * b) : row[view.column]) ?? null;
}

function refresh() {
  const [text, state] = [byId("filter").value.toLowerCase(), byId("show").value];
  const has = (row) => !state || row.state === state || (state === "warning" && row.warnings.length);
  view.rows = rows.filter((row) => row.text.includes(text) && has(row));
  const harm = (row) => row.structure || row.change || 0;
  view.rows.sort((first, second) => {
    const [a, b] = [sortValue(first), sortValue(second)];
    return (a === null) - (b === null) || (a < b ? -1 : a > b ? 1 : 0) * view.direction || harm(second) - harm(first);
  });
  showPage(0);
}

function sortBy(column, direction = ["name", "state", "noise"].includes(column) ? 1 : -1) {
  Object.assign(view, { column, direction });
  byId("order").value = column;
  COLUMNS.forEach(([key], index) => (byId("head").children[index].ariaSort = key !== column ? null : direction > 0 ? "ascending" : "descending"));
  refresh();
}

function addCard(row) {
  const card = Object.assign(add(byId("grid"), "button"), { title: [row.name, ...row.notes].join("\n") });
  if (row.thumbnail) Object.assign(add(card, "img"), { alt: "", loading: "lazy", src: row.thumbnail });
  else add(card, "div", "", "blank");
  add(card, "span", row.name, "name");
  const change = typeof row.change === "number" ? `, change ${number(+row.change.toPrecision(2))}` : "";
  add(card, "span", row.state + change, row.state);
  if (change) card.title += `\nChange is ${MEANINGS.change}`;
  return card;
}

function addLine(row) {
  const line = add(byId("rows"), "tr");
  add(add(line, "td"), "button", row.name, "name");
  for (const [key] of COLUMNS.slice(1)) {
    add(line, "td", typeof row[key] === "string" ? row[key] : number(row[key]), key === "state" ? row.state : "");
  }
  return line;
}

function showPage(page) {
  view.page = page;
  const [start, stop, asTable] = [page * PAGE, Math.min((page + 1) * PAGE, view.rows.length), byId("as-table").checked];
  [byId("grid").hidden, document.querySelector("table").hidden] = [asTable, !asTable];
  for (const id of ["grid", "rows"]) byId(id).replaceChildren();
  view.items = view.rows.slice(start, stop).map((row) => Object.assign((asTable ? addLine : addCard)(row), { row, onclick: () => select(row, true) }));
  markSelected();
  byId("range").textContent = `${Math.min(start + 1, stop)}–${stop} of ${view.rows.length}`;
  byId("previous").disabled = !page;
  byId("next").disabled = stop >= view.rows.length;
}

function markSelected() {
  for (const item of view.items) item.classList.toggle("selected", item.row === view.selected);
}

function select(row, reveal) {
  view.selected = row;
  markSelected();
  byId("image").hidden = false;
  byId("image-name").textContent = row.name;
  byId("image-facts").textContent = "";
  byId("image-note").textContent = row.notes.join(". ");
  byId("image-note").className = row.state;
  byId("viewer").hidden = document.querySelector("#image .figures").hidden = true;
  view.reveals = reveal;
  if (data.details[row.key]) {
    showDetails(row.key, data.details[row.key]);
  } else if (row.key) {
    // A script loads from a local folder, where fetch may not.
    const script = add(document.body, "script");
    script.onload = () => script.remove();
    script.onerror = () => (byId("image-facts").textContent = "The folder report_files is not beside this page.");
    script.src = `report_files/${row.key}.js`;
  }
  if (reveal) byId("image").scrollIntoView({ block: "nearest" });
}

async function showDetails(key, image) {
  if (key !== view.selected.key) return;
  const explained = (name) => view.selected[name] && `${number(view.selected[name])} (${MEANINGS[name]})`;
  const kept = ({ channel, value, pixels }) => `${pixels.toLocaleString("en")} pixels of ${value} in channel ${channel}`;
  byId("image-facts").textContent = factsText({
    input: image.source, result: image.output, type: `${image.dtype} (${image.axes})`, shown: image.scene?.plane,
    colour: image.color, regulariser: image.tv, σ: image.sigma, λ: image.lam, iterations: image.iterations,
    SSIM: number(image.ssim), noise: image.noise_kind, "pixels repaired": image.repaired,
    refit: image.refit && "contrast was given back", "frames shared": image.shared_frames,
    "kept as they are": image.unmeasured?.map(kept).join(", "),
    change: explained("change"), "picture taken": explained("structure"),
    "largest change of a pixel": image.largest_change_at && `${number(image.largest_change)} at (${image.largest_change_at.join(", ")})`,
    note: image.note,
  });
  if (image.scene) await viewer.show(image.scene, image.scene.views, image.largest_change || 0);
  if (key !== view.selected.key) return;
  byId("viewer").hidden = !image.scene;
  document.querySelector("#image .figures").hidden = false;
  if (view.reveals) byId("image").scrollIntoView({ block: "nearest" });

  const lines = (sets) => sets.map((points, index) => (
    { points, line: true, colour: CHANNEL_COLOURS[sets.length > 1 ? index % CHANNEL_COLOURS.length : 2] }
  ));
  const groups = new Map();
  for (const { channels, lam, score } of [...image.tuning].sort((a, b) => a.lam - b.lam)) {
    groups.set(channels[0], [...(groups.get(channels[0]) || []), [lam, score]]);
  }
  const chosen = [...groups.keys()].map((channel) => image.lam[channel]);
  plot(byId("tuning"), lines([...groups.values()]), { xLabel: "λ", yLabel: "score", logX: true, mark: chosen });
  const curves = (image.noise_curve || []).filter(Boolean).map(
    (curve) => curve.intensity.map((level, index) => [level, Math.sqrt(curve.variance[index])]),
  );
  plot(byId("curve"), lines(curves), { xLabel: "intensity", yLabel: "σ", fromZero: true });
}

function linkTo(item, text, state, filter) {
  add(item, "button", text).onclick = () => {
    [byId("show").value, byId("filter").value] = [state, filter];
    refresh();
    select(view.rows[0], true);
  };
}

function showTrouble() {
  const failed = rows.filter((row) => row.state === "failed");
  const warned = rows.filter((row) => row.warnings.length && row.state !== "failed");
  const [oversmoothed, unusual] = ["oversmoothed", "unusual"].map((state) => rows.filter((row) => row.state === state).length);
  const pending = data.pending ? `, ${data.pending} not finished yet` : "";
  byId("title").textContent = document.title = `tvpipe report: ${data.folder}`;
  const doubts = [oversmoothed && `${oversmoothed} oversmoothed`, warned.length && `${warned.length} with warnings`, unusual && `${unusual} unusual`].filter(Boolean).join(", ");
  byId("verdict").textContent = `${rows.length - failed.length} done${doubts && ` (${doubts})`}, ${failed.length} failed${pending}`;
  byId("verdict").className = failed.length ? "failed" : oversmoothed ? "oversmoothed" : doubts || pending ? "warning" : "done";

  const [failures, warnings] = ["failures", "warnings"].map((id) => byId(id).querySelector("ul"));
  for (const row of failed.slice(0, MOST_LISTED)) add(failures, "li", row.error);
  if (failed.length > MOST_LISTED) linkTo(add(failures, "li"), `all ${failed.length}`, "failed", "");
  const kinds = new Map();
  for (const row of warned) {
    for (const text of new Set(row.kinds)) (kinds.get(text) || kinds.set(text, []).get(text)).push(row.name);
  }
  for (const [text, names] of [...kinds].sort((a, b) => b[1].length - a[1].length).slice(0, MOST_LISTED)) {
    const others = names.length > 1 ? ` and ${names.length - 1} more` : "";
    linkTo(add(warnings, "li", `${text}:`), names[0] + others, "warning", text);
  }
  if (kinds.size > MOST_LISTED) linkTo(add(warnings, "li"), `all ${warned.length}`, "warning", "");
  [byId("failures").hidden, byId("warnings").hidden] = [!failed.length, !warned.length];
}

function plotCollection(id, key, yLabel) {
  const points = rows.map((row, index) => [index + 1, row[key], row]).filter((point) => point[1] > 0);
  const series = [[true, "#0b5cad"], [false, "#e8820c"]].map(([isFine, colour]) => (
    { colour, points: points.filter((point) => (point[2].state === "done") === isFine) }
  ));
  plot(byId(id), series, { xLabel: "image", yLabel, logY: true, wholeX: true, onPick: (row) => select(row, true) });
}

for (const [key, label] of COLUMNS) {
  const title = MEANINGS[key] ? `${label} is ${MEANINGS[key]}.` : "";
  const onclick = () => sortBy(key, view.column === key ? -view.direction : undefined);
  Object.assign(add(add(byId("head"), "th"), "button", label), { title, onclick });
  Object.assign(add(byId("order"), "option", key === "state" ? "Suspect first" : label), { title, value: key });
  if (title) byId("legend").append(` ${title}`);
}
for (const state of STATES) if (rows.some((row) => row.state === state || (state === "warning" && row.warnings.length))) add(byId("show"), "option", state);
byId("filter").oninput = byId("show").onchange = refresh;
byId("order").onchange = () => sortBy(byId("order").value);
byId("as-table").onchange = () => showPage(view.page);
byId("previous").onclick = () => showPage(view.page - 1);
byId("next").onclick = () => showPage(view.page + 1);
showTrouble();
sortBy("state");
plotCollection("sigmas", "sigma", "σ");
plotCollection("lams", "lam", "λ");
byId("collection").hidden = !document.querySelector("#collection figure:not([hidden])");
const first = view.rows.find((row) => row.key);
if (first) select(first, false);
