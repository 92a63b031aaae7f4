// The controls, and what each chart shows for the chosen method and order. Names only ever go into textContent.

const content = JSON.parse(document.getElementById("content").textContent);
const { labels, results, full } = content;
const methods = [...new Set(results.map((result) => result.method))];
const orders = [...new Set(results.map((result) => result.order))].sort((first, second) => first - second);
const byId = (id) => document.getElementById(id);
const resultAt = (method, order) => results.find((result) => result.method === method && result.order === order);
const chosenMethod = () => document.querySelector("#methods :checked").value;
// A slow method has fewer orders than the slider, and shows the nearest that it has.
function chosenOrder() {
  const distance = (result) => Math.abs(result.order - orders[byId("order").value]);
  const own = results.filter((result) => result.method === chosenMethod());
  return own.reduce((best, result) => (distance(result) < distance(best) ? result : best)).order;
}
const colourOf = (method) => COLOURS[methods.indexOf(method) % COLOURS.length];
const perRadian = () => (byId("unit").selectedIndex ? 1 / (2 * Math.PI) : 1);
const charts = {};

function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function setUpControls() {
  byId("about").textContent = content.about.slice(1, 2).map((row) => row[1]).join("");
  for (const method of methods) {
    const label = element("label");
    label.style.color = colourOf(method);
    label.append(element("input", "", { type: "radio", name: "method", value: method, checked: method === methods[0] }), method);
    byId("methods").append(label);
  }
  // Start at the first order whose error is within 1 % of the peak gain.
  const start = orders.findIndex((order) => (resultAt(methods[0], order)?.relative ?? 1) < 0.01);
  byId("order").max = orders.length - 1;
  byId("order").value = start < 0 || content.goal ? orders.length >> 1 : start;
  byId("channel").append(...content.channels.map((name) => element("option", name)));
  const cycles = labels.unit === "rad/s" ? "Hz" : labels.unit.replace("rad", "cycles");
  byId("unit").append(element("option", labels.unit), element("option", cycles));
  byId("unit").selectedIndex = labels.inHertz ? 1 : 0;
  const titles = { "trade-off": `${content.goal ? `Goal: ${content.goal}` : labels.error} against the order`, step: labels.step, poles: labels.poles, error: labels.errorCurve };
  for (const [id, title] of Object.entries(titles)) document.querySelector(`#${id} h2`).textContent = title;

  byId("controls").addEventListener("input", (event) => {
    if (event.target.id === "unit") makeFrequencyCharts();
    update();
  });
  byId("copy").addEventListener("click", () => {
    getSelection().selectAllChildren(byId("command"));
    const copied = navigator.clipboard?.writeText(byId("command").textContent) ?? Promise.reject();
    copied.then(() => (byId("copy").textContent = "Copied"), () => (byId("copy").textContent = "Press Ctrl+C"));
  });
}

const reducedColour = () => colourOf(chosenMethod());
const fullAndReduced = () => [line("full", FULL, { width: 4 }), line("reduced", reducedColour)];

function makeTradeOffChart() {
  const dots = (method) => ({ spanGaps: true, points: { show: true, size: 5, fill: colourOf(method) }, value: (_, value) => fromDecades(value) });
  const limit = (label, stroke, dash) => line(label, stroke, { dash, width: 1, spanGaps: true, value: (_, value) => fromDecades(value) });
  charts.tradeOff = new Chart("trade-off", {
    x: "order",
    xAxis: WHOLE_NUMBERS,
    yAxis: DECADES,
    series: [
      ...methods.map((method) => line(method, colourOf(method), dots(method))),
      limit(labels.bound, reducedColour, [6, 4]),
      ...(content.goal ? [] : [limit("lower bound", LIMIT, [2, 3])]),
    ],
    under: (plot) => shade(plot, chosenOrder() - 0.4, chosenOrder() + 0.4),
  });
  charts.tradeOff.plot.over.addEventListener("click", () => {
    byId("order").value = charts.tradeOff.plot.cursor.idx ?? byId("order").value;
    update();
  });
}

function makeFrequencyCharts() {
  const errorLine = (label, stroke, extra) => line(label, stroke, { value: (_, value) => fromDecades(value), ...extra });
  const shared = {
    x: byId("unit").value,
    xAxis: LOGARITHMIC,
    xScale: { distr: 3, range: (_, low, high) => [low ?? 1, high ?? 10] },
    cursor: { sync: { key: "frequency" } },
    under: (plot) => content.band && shade(plot, content.band[0] * perRadian(), (content.band[1] ?? Infinity) * perRadian()),
  };
  const errors = [errorLine("error", reducedColour), errorLine(labels.bound, LIMIT, { dash: [6, 4], width: 1 })];
  if (results.some((result) => result.goalCurve)) errors.push(errorLine("goal error", LIMIT));
  for (const id of ["magnitude", "phase", "error"]) {
    charts[id]?.remove();
    charts[id] = new Chart(id, id === "error" ? { ...shared, yAxis: DECADES, series: errors } : { ...shared, series: fullAndReduced() });
  }
}

// The full model's poles reach much further than the reduced model's, so the view starts on the latter.
function poleView(part) {
  const shown = resultAt(chosenMethod(), chosenOrder()).poles ?? [];
  const values = (shown.length ? shown : full.poles).map((pole) => pole[part]);
  if (content.isDiscrete) values.push(1, part ? 0 : -1);
  return padded(1.2 * Math.min(0, ...values), 1.2 * Math.max(0, ...values));
}

function makePoleChart() {
  const dots = (label, stroke, points) => line(label, stroke, { paths: () => null, points: { show: true, ...points } });
  charts.poles = new Chart("poles", {
    x: "real part",
    series: [dots("full", FULL, { size: 9, fill: FULL }), dots("reduced", reducedColour, { size: 5, fill: reducedColour })],
    xScale: { range: (_, low, high) => (charts.poles?.isZoomed ? [low, high] : poleView(0)) },
    yScale: { range: (_, low, high) => (charts.poles?.isZoomed ? padded(low, high) : poleView(1)) },
    under: (plot) =>
      sketch(plot, (pen, left, top) => {
        const { min, max } = plot.scales.y;
        const circle = Array.from({ length: 361 }, (_, k) => [Math.cos((k * Math.PI) / 180), Math.sin((k * Math.PI) / 180)]);
        for (const [x, y] of content.isDiscrete ? circle : [[0, min], [0, max]]) pen.lineTo(left(x), top(y));
        Object.assign(pen, { strokeStyle: LIMIT, lineWidth: 1 }).stroke();
      }),
  });
}

function showFigures(result) {
  byId("order-shown").textContent = result.order;
  byId("order").setAttribute("aria-valuetext", result.order);
  byId("figures").replaceChildren(
    ...(result.rows ?? [["Result", "none"]]).map(([label, text]) => {
      const row = element("tr");
      const cell = element("td");
      // A figure gets an element of its own, so that no line breaks at the sign of its exponent.
      cell.append(...text.split(/(\d\.\d+e[-+]\d+)/).map((piece, k) => (k % 2 ? element("span", piece) : piece)));
      row.append(element("th", label), cell);
      return row;
    }),
  );
  byId("command").textContent = result.command;
  byId("copy").textContent = "Copy";
  byId("notes").replaceChildren(...[...result.notes, ...content.warnings].map((note) => element("p", note)));
}

function update() {
  const result = resultAt(chosenMethod(), chosenOrder()), channel = byId("channel").selectedIndex;
  showFigures(result);

  const along = (method, key) => orders.map((order) => decades(resultAt(method, order)?.[key]));
  const measured = methods.map((method) => along(method, content.goal ? "goalError" : "error"));
  const limits = content.goal ? ["goalBound"] : ["bound", "lowerBound"];
  charts.tradeOff.show([orders, ...measured, ...limits.map((key) => along(result.method, key))]);

  const frequencies = content.frequencies.map((frequency) => frequency * perRadian());
  const curve = (packed, places) => (packed ? unpack(packed) : places.map(() => null));
  const both = (key, places) => [places, ...[full, result].map((model) => curve(model[key]?.[channel], places))];
  charts.magnitude.show(both("magnitudes", frequencies));
  charts.phase.show(both("phases", frequencies));
  charts.step.show(both("steps", content.times));
  const bound = frequencies.map(() => decades(result.bound));
  charts.error.show([frequencies, curve(result.errorCurve, frequencies), bound, curve(result.goalCurve, frequencies)]);

  const poles = [...full.poles.map(([x, y]) => [x, y, null]), ...(result.poles ?? []).map(([x, y]) => [x, null, y])];
  poles.sort((first, second) => first[0] - second[0]);
  charts.poles.show([0, 1, 2].map((column) => poles.map((pole) => pole[column])));
}

setUpControls();
makeTradeOffChart();
makeFrequencyCharts();
charts.step = new Chart("step", { x: labels.time, series: fullAndReduced() });
makePoleChart();
update();
