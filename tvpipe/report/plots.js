"use strict";

// An axis from the least to the greatest value, mapped onto pixels.
function axis(values, logarithmic, from, to) {
  const forward = logarithmic ? Math.log : (value) => value;
  const back = logarithmic ? Math.exp : (value) => value;
  let low = forward(values.reduce((a, b) => Math.min(a, b)));
  let high = forward(values.reduce((a, b) => Math.max(a, b)));
  if (low === high) [low, high] = [low - (Math.abs(low) / 10 || 1), high + (Math.abs(high) / 10 || 1)];
  return {
    place: (value) => from + ((forward(value) - low) / (high - low)) * (to - from),
    ticks: [0, 0.5, 1].map((part) => back(low + part * (high - low))),
  };
}

// Each series is {points: [[x, y, item]], colour, line}. `onPick` gets a clicked point's item.
function plot(canvas, series, { xLabel, yLabel, logX, logY, fromZero, wholeX, mark, onPick }) {
  const points = series.flatMap((each) => each.points);
  canvas.parentElement.hidden = new Set(points.map((point) => point[1])).size < 2;
  if (canvas.parentElement.hidden) return;
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: "#57606a", strokeStyle: "#d5dae0" });

  const x = axis(points.map((point) => point[0]), logX, 62, width - 24);
  const y = axis(points.map((point) => point[1]).concat(fromZero ? [0] : []), logY, height - 42, 26);
  const stroke = (path) => {
    pen.beginPath();
    path.forEach(([left, top]) => pen.lineTo(left, top));
    pen.stroke();
  };
  pen.fillText(yLabel, 4, 12);
  pen.textAlign = "right";
  for (const tick of y.ticks) {
    pen.fillText(number(+tick.toPrecision(3)), 52, y.place(tick) + 4);
    stroke([[56, y.place(tick)], [width - 16, y.place(tick)]]);
  }
  pen.textAlign = "center";
  for (const tick of x.ticks.map((value) => (wholeX ? Math.round(value) : value))) {
    pen.fillText(wholeX ? tick : number(+tick.toPrecision(3)), x.place(tick), height - 22);
  }
  pen.fillText(xLabel, width / 2 + 19, height - 5);
  pen.strokeStyle = "#57606a";
  for (const value of mark || []) stroke([[x.place(value), 20], [x.place(value), height - 38]]);

  const size = points.length > 2000 ? 2 : 6;
  for (const { points: own, colour, line } of series) {
    const placed = own.map(([a, b]) => [x.place(a), y.place(b)]);
    pen.fillStyle = pen.strokeStyle = colour;
    if (line) stroke(placed);
    for (const [left, top] of placed) pen.fillRect(left - size / 2, top - size / 2, size, size);
  }
  canvas.onclick = onPick && ((event) => {
    const distance = ([a, b]) => Math.hypot(x.place(a) - event.offsetX, y.place(b) - event.offsetY);
    onPick(points.reduce((best, point) => (distance(point) < distance(best) ? point : best))[2]);
  });
}
