"use strict";

const viewer = new Viewer(byId("viewer"));

function inUnits(value, units) {
  const [size, name] = units.findLast(([each]) => value >= 2 * each) || units[0];
  return `${+(value / size).toPrecision(2)} ${name}`;
}

const CHOICES = ["tv", "strength", "mode"];
const isPicked = (variant, name) => `${variant[name]}` === document.querySelector(`input[name=${name}]:checked`).value;

function chosen() {
  return data.variants.findIndex((each) => CHOICES.every((name) => isPicked(each, name)));
}

function pick(changed) {
  // Not every mix was tried, so the other choices give way to the one just made.
  const matches = (variant) => CHOICES.filter((name) => isPicked(variant, name)).length;
  const best = data.variants.filter((each) => isPicked(each, changed)).reduce((a, b) => (matches(b) > matches(a) ? b : a));
  for (const input of document.querySelectorAll("fieldset input[type=radio]")) {
    if (CHOICES.includes(input.name)) input.checked = input.value === `${best[input.name]}`;
  }
  return refresh();
}

async function refresh() {
  const [scene, index] = [data.scenes[byId("scene").value], chosen()];
  const [variant, facts] = [data.variants[index], scene.facts[index]];
  const time = inUnits(variant.seconds, [[1, "seconds"], [60, "minutes"], [3600, "hours"], [86400, "days"]]);
  const size = inUnits(data.output_bytes, [[1e3, "kB"], [1e6, "MB"], [1e9, "GB"], [1e12, "TB"]]);
  byId("command").textContent = variant.command;
  byId("cost").textContent = `The whole job: ${data.images} ${data.images === 1 ? "image" : "images"}, roughly ${time} on ${data.workers} cores, and ${size} before compression.`;
  byId("facts").textContent = factsText({ regulariser: facts.tv, λ: facts.lam, σ: facts.sigma, noise: facts.noise, "frames shared": facts.frames });
  byId("flat").hidden = !scene.flat_command;
  byId("flat-command").textContent = scene.flat_command;
  byId("notes").replaceChildren();
  const later = data.later.length ? [`The steps after this one are not shown: ${data.later.join(", ")}`] : [];
  for (const text of [...facts.warnings, ...later, ...data.failures]) add(byId("notes"), "li", text);
  await viewer.show(scene, scene.views.map((view) => ({ ...view, after: view.afters[index] })));
}

data.scenes.forEach((scene, index) => (add(byId("scene"), "option", scene.name).value = index));
for (const name of CHOICES) {
  for (const value of new Set(data.variants.map((each) => each[name]))) {
    const label = add(byId(name), "label");
    Object.assign(add(label, "input"), { type: "radio", name, value, checked: value === data.variants[data.given][name], onchange: () => pick(name) });
    add(label, "span", value);
  }
}
byId("scene").onchange = refresh;
byId("copy").onclick = () => {
  getSelection().selectAllChildren(byId("command"));
  navigator.clipboard?.writeText(byId("command").textContent);
};
refresh();
