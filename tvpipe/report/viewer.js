"use strict";

// Users' text reaches a page only through textContent.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const PANE = 320;
const MISSING = 65535;

function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function number(value) {
  if (value === null || value === undefined) return "";
  const size = Math.abs(value);
  return size && (size < 1e-3 || size >= 1e6) ? value.toExponential(1) : String(+value.toPrecision(4));
}

function factsText(facts) {
  const text = (value) => (Array.isArray(value) ? value.map((each) => number(each) || "–").join(", ") : value);
  return Object.entries(facts).filter(([, value]) => text(value)).map(([name, value]) => `${name}: ${text(value)}`).join(" · ");
}

async function decoded(layer) {
  if (!layer) return null;
  const packed = Uint8Array.from(atob(layer.data), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  return Float64Array.from({ length: bytes.length / 2 }, (_, index) => {
    const level = bytes[index] + 256 * bytes[bytes.length / 2 + index];
    return level === MISSING ? NaN : layer.low + layer.step * level;
  });
}

// `shade` gives a value's brightness, from 0 to 1. Missing pixels stay clear.
function painted([channels, height, width], values, shade, marks) {
  const [picture, count] = [new ImageData(width, height), width * height];
  for (let at = 0; at < count; at++) {
    for (let c = 0; c < 3; c++) picture.data[4 * at + c] = 255 * shade(values[(c % channels) * count + at]);
    picture.data[4 * at + 3] = Number.isNaN(values[at]) ? 0 : 255;
    if (marks && marks[at]) picture.data.set([255, 0, 200, 255], 4 * at);
  }
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  canvas.getContext("2d").putImageData(picture, 0, 0);
  return canvas;
}

// Each view is before and after, above its residual. All share the slider, zoom and contrast.
class Viewer {
  constructor(root) {
    const controls = add(root, "p", "", "controls");
    const range = (id, label, min, max, step, value, act) => Object.assign(add(add(controls, "label", label), "input"), {
      id, type: "range", min, max, step, value, oninput: () => act.call(this),
    });
    this.slider = range("slider", "Before | after", 0, 100, 1, 50, this.draw);
    this.zoom = range("zoom", "Zoom", 0, 4, 0.5, 0, this.draw);
    this.black = range("black", "Black", 0, 1000, 1, 0, this.setContrast);
    this.white = range("white", "White", 0, 1000, 1, 1000, this.setContrast);
    this.levels = add(controls, "span", "", "quiet");
    this.figures = add(root, "div", "", "views");
    Object.assign(this, { panes: [], turn: 0 });
  }

  // The same scene keeps its contrast and its panning.
  async show(scene, views, residualLimit = 0) {
    const turn = ++this.turn;
    const layers = await Promise.all(views.map((view) => Promise.all(
      ["before", "after", "residual", "marks"].map((name) => decoded(view[name])),
    )));
    if (turn !== this.turn) return;
    if (scene !== this.scene) this.build(scene, views);
    layers.forEach(([before, after, residual, marks], index) => {
      residual ||= before.map((value, at) => value - after[at]);
      Object.assign(this.panes[index], { before, after, residual, marks });
    });
    const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value) || 0), 0);
    this.limit = Math.max(residualLimit, ...this.panes.map((pane) => largest(pane.residual)));
    this.paint();
  }

  build(scene, views) {
    const [low, high] = scene.span;
    [this.scene, this.contrast] = [scene, scene.contrast];
    [this.black.value, this.white.value] = scene.contrast.map((value) => (1000 * (value - low)) / (high - low || 1));
    this.figures.replaceChildren();
    this.panes = views.map((view) => {
      const figure = add(this.figures, "figure");
      const pane = { shape: view.before.shape, aspect: view.aspect || 1, centre: [0.5, 0.5], box: view.box };
      add(figure, "figcaption", view.label);
      pane.canvases = ["before and after", "residual"].map((what) => this.canvasFor(figure, pane, `${view.label}, ${what}`));
      return Object.assign(pane, { caption: add(figure, "figcaption") });
    });
  }

  canvasFor(figure, pane, label) {
    const [, height, width] = pane.shape;
    const scale = (2 * PANE) / Math.max(width, height * pane.aspect);
    const canvas = Object.assign(add(figure, "canvas", "", "pane"), {
      width: Math.ceil(width * scale), height: Math.ceil(height * pane.aspect * scale), tabIndex: 0,
    });
    canvas.setAttribute("aria-label", `${label}. Arrow keys move it.`);
    canvas.style.width = `${(50 * canvas.width) / PANE}%`;
    const move = (x, y) => {
      pane.centre = pane.centre.map((at, axis) => at + [x, y][axis] / 2 ** this.zoom.value);
      this.draw();
    };
    canvas.onpointermove = (event) => event.buttons && move(-event.movementX / canvas.clientWidth, -event.movementY / canvas.clientHeight);
    canvas.onkeydown = (event) => {
      const step = { ArrowLeft: [-0.2, 0], ArrowRight: [0.2, 0], ArrowUp: [0, -0.2], ArrowDown: [0, 0.2] }[event.key];
      if (!step || !+this.zoom.value) return;
      event.preventDefault();
      move(...step);
    };
    return canvas;
  }

  setContrast() {
    const [low, high] = this.scene.span;
    this.contrast = [this.black, this.white].map((input) => low + (input.value / 1000) * (high - low));
    this.paint();
  }

  paint() {
    const [low, high] = this.contrast;
    const grey = (value) => (value - low) / (high - low || 1);
    // A square root shows the faint changes beside the largest, and clips none.
    const signed = (value) => 0.5 + (Math.sign(value) * Math.sqrt(Math.abs(value) / (this.limit || 1))) / 2;
    this.levels.textContent = `${number(low)} to ${number(high)}`;
    for (const pane of this.panes) {
      pane.pictures = [[pane.before, grey], [pane.after, grey], [pane.residual, signed, pane.marks]].map((parts) => painted(pane.shape, ...parts));
      pane.caption.textContent = `Residual, ±${number(this.limit)} on a square-root scale.${pane.marks ? " Repaired pixels are pink." : ""}`;
    }
    this.draw();
  }

  draw() {
    const part = 2 ** -this.zoom.value;
    for (const pane of this.panes) {
      const [[, height, width], [before, after, residual]] = [pane.shape, pane.pictures];
      pane.centre = pane.centre.map((at) => Math.min(Math.max(at, part / 2), 1 - part / 2));
      const [x, y] = pane.centre.map((at) => at - part / 2);
      const [top, bottom] = pane.canvases.map((canvas) => Object.assign(canvas.getContext("2d"), { imageSmoothingEnabled: false }));
      const size = [top.canvas.width, top.canvas.height];
      const put = (pen, picture, share = 1) => {
        pen.clearRect(0, 0, share * size[0], size[1]);
        if (share) pen.drawImage(picture, x * width, y * height, share * part * width, part * height, 0, 0, share * size[0], size[1]);
      };
      const split = this.slider.value / 100;
      put(bottom, residual);
      put(top, after);
      put(top, before, split);
      top.fillStyle = "#ffd33d";
      if (split % 1) top.fillRect(split * size[0] - 1, 0, 2, size[1]);
      if (pane.box) {
        const scales = [size[0] / (part * width), size[1] / (part * height)];
        const corner = [x * width, y * height, 0, 0];
        Object.assign(bottom, { strokeStyle: "#2ea043", lineWidth: 3 });
        bottom.strokeRect(...pane.box.map((at, index) => (at - corner[index]) * scales[index % 2]));
      }
    }
  }
}
