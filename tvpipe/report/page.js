"use strict";

// Users' text reaches the page only through textContent.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const PAGE = 100;
const MOST_LISTED = 10;
const CHANNEL_COLOURS = ["#c9372c", "#1a7f37", "#0b5cad", "#8250df", "#a85d00"];
const STATES = ["failed", "warning", "done"];
const COLUMNS = [
  ["name", "Image"], ["state", "Status"], ["size", "Shape"], ["noise", "Noise"], ["sigma", "σ"], ["lam", "λ"],
  ["error_bound", "Error bound"], ["residual_rms", "Residual RMS"], ["change", "Change"], ["psnr", "PSNR"], ["seconds", "Seconds"],
];
const rows = data.rows.sort((a, b) => (a.name < b.name ? -1 : 1));
for (const row of rows) {
  row.state = row.status === "failed" ? "failed" : row.warnings.length ? "warning" : "done";
  row.size = row.shape && row.shape.join("×");
  row.text = [row.name, row.noise, row.error, ...row.warnings, ...row.kinds].join(" ").toLowerCase();
}
const view = { column: "state", direction: 1, page: 0, rows, selected: null };

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function sortValue(row) {
  if (view.column === "state") return STATES.indexOf(row.state);
  return view.column === "size" ? row.shape && row.shape.reduce((a, b) => a * b) : row[view.column];
}

function refresh() {
  const [text, state] = [byId("filter").value.toLowerCase(), byId("show").value];
  view.rows = rows.filter((row) => row.text.includes(text) && (!state || row.state === state));
  view.rows.sort((first, second) => {
    const [a, b] = [sortValue(first), sortValue(second)];
    return (a === null) - (b === null) || (a < b ? -1 : a > b ? 1 : 0) * view.direction;
  });
  showPage(0);
}

function showPage(page) {
  view.page = page;
  const [start, stop] = [page * PAGE, Math.min((page + 1) * PAGE, view.rows.length)];
  byId("rows").replaceChildren();
  for (const row of view.rows.slice(start, stop)) {
    const line = add(byId("rows"), "tr", "", row === view.selected ? "selected" : "");
    line.onclick = () => select(row, true);
    for (const [key] of COLUMNS) {
      add(line, "td", typeof row[key] === "string" ? row[key] : number(row[key]), key === "state" ? row.state : "");
    }
  }
  byId("range").textContent = `${Math.min(start + 1, stop)}–${stop} of ${view.rows.length}`;
  byId("previous").disabled = !page;
  byId("next").disabled = stop >= view.rows.length;
}

function select(row, reveal) {
  view.selected = row;
  showPage(view.page);
  byId("image").hidden = false;
  byId("image-name").textContent = row.name;
  byId("image-facts").textContent = "";
  byId("image-note").textContent = row.error || row.warnings.join(". ");
  byId("image-note").className = row.state;
  document.querySelector("#image .figures").style.display = "none";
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

function showDetails(key, image) {
  if (key !== view.selected.key) return;
  const list = (values) => values && values.map((value) => number(value) || "–").join(", ");
  const facts = {
    input: image.source, result: image.output, type: `${image.dtype} (${image.axes})`, colour: image.color, regulariser: image.tv,
    σ: list(image.sigma), λ: list(image.lam), iterations: image.iterations, SSIM: number(image.ssim),
    noise: image.noise_kind, "pixels repaired": image.repaired,
    "largest change": image.largest_change_at && `${number(image.largest_change)} at (${image.largest_change_at.join(", ")})`,
  };
  const known = Object.entries(facts).filter(([, value]) => value).map((fact) => fact.join(": "));
  byId("image-facts").textContent = known.concat(image.note || []).join(" · ");
  document.querySelector("#image .figures").style.display = "";
  for (const figure of document.querySelectorAll(".crop")) figure.hidden = !image.before;
  if (image.before) {
    for (const name of ["before", "after", "residual"]) byId(name).src = image[name];
    byId("where").textContent = `Before (left) and after, at full size, from x = ${image.corner[4]}, y = ${image.corner[3]}`;
    byId("limit").textContent = `Residual, ±${number(image.limit)}. Structure here is detail that was lost.`;
  }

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
  const warned = rows.filter((row) => row.state === "warning");
  const pending = data.pending ? `, ${data.pending} not finished yet` : "";
  byId("title").textContent = document.title = `tvpipe report: ${data.folder}`;
  byId("verdict").textContent = `${rows.length - failed.length} done (${warned.length} with warnings), ${failed.length} failed${pending}`;
  byId("verdict").className = failed.length ? "failed" : warned.length || pending ? "warning" : "done";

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
  const series = [["done", "#0b5cad"], ["warning", "#e8820c"]].map(([state, colour]) => (
    { colour, points: points.filter((point) => point[2].state === state) }
  ));
  plot(byId(id), series, { xLabel: "image", yLabel, logY: true, wholeX: true, onPick: (row) => select(row, true) });
}

for (const [key, label] of COLUMNS) {
  const cell = add(byId("head"), "th", label);
  cell.onclick = () => {
    Object.assign(view, { direction: view.column === key ? -view.direction : 1, column: key });
    for (const other of byId("head").children) other.removeAttribute("aria-sort");
    cell.setAttribute("aria-sort", view.direction > 0 ? "ascending" : "descending");
    refresh();
  };
}
byId("filter").oninput = byId("show").onchange = refresh;
byId("previous").onclick = () => showPage(view.page - 1);
byId("next").onclick = () => showPage(view.page + 1);
byId("slider").oninput = () => (byId("before").style.clipPath = `inset(0 ${100 - byId("slider").value}% 0 0)`);
byId("slider").oninput();
showTrouble();
refresh();
plotCollection("sigmas", "sigma", "σ");
plotCollection("lams", "lam", "λ");
const first = view.rows.find((row) => row.key);
if (first) select(first, false);
