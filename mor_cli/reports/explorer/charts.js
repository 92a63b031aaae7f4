"use strict";
// The charts, on top of uPlot. Errors are drawn as their decimal logarithms, so that any scale works.

const FULL = "#9aa3ad", LIMIT = "#333333";
// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31", "#17a2b8", "#b22222"];
const GAP = 2 ** 16 - 1;

function unpack(curve) {
  const bytes = Uint8Array.from(atob(curve.levels), (mark) => mark.charCodeAt(0));
  return Array.from(new Uint16Array(bytes.buffer), (level) => (level === GAP ? null : curve.low + curve.step * level));
}

function brief(value, digits = 4) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size === 0 || (size >= 1e-3 && size < 1e5)) return String(Number(value.toPrecision(digits)));
  return value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e");
}

const decades = (value) => (value > 0 ? Math.log10(value) : null);
const fromDecades = (value) => (value == null ? "–" : (10 ** value).toExponential(3));

// uPlot's own tick steps end at 1e-16 and 1e16, and a model's numbers need not.
function roundTicks(chart, axis, low, high) {
  const length = axis === 0 ? chart.bbox.width / uPlot.pxRatio / 90 : 5;
  const rough = (high - low) / Math.max(2, length), unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1;
  return count > 0 && count < 50 ? Array.from({ length: count }, (_, k) => (first + k) * step) : [];
}

// Each decade, or round numbers once the zoom is within two of them.
function decadeTicks(chart, axis, low, high) {
  if (high < 100 * low) return roundTicks(chart, axis, low, high);
  const first = Math.ceil(Math.log10(low)), count = Math.floor(Math.log10(high)) - first + 1;
  const stride = Math.ceil((count * 50 * uPlot.pxRatio) / chart.bbox.width);
  return Array.from({ length: Math.ceil(count / stride) }, (_, k) => 10 ** (first + k * stride));
}

function padded(low, high) {
  if (low == null) return [0, 1];
  const margin = (high - low) / 20 || Math.abs(high) / 10 || 1;
  return [low - margin, high + margin];
}

const AXIS = { stroke: "#57606a", grid: { stroke: "#eceff2", width: 1 }, ticks: { show: false }, font: "11px system-ui" };
const LINEAR = { ...AXIS, splits: roundTicks, values: (_, ticks) => ticks.map((tick) => brief(tick, 6)) };
const LOGARITHMIC = { ...LINEAR, splits: decadeTicks, filter: (_, ticks) => ticks };
const DECADES = { ...AXIS, incrs: [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 50], values: (_, ticks) => ticks.map((tick) => brief(10 ** tick, 2)) };
const WHOLE_NUMBERS = { ...AXIS, incrs: [1, 2, 5, 10, 20, 50, 100, 1000] };

function line(label, stroke, extra = {}) {
  return { label, stroke, width: 1.5, points: { show: false }, value: (_, value) => brief(value), ...extra };
}

// A chart that fills its section, and keeps its zoom when it is given other curves.
class Chart {
  constructor(id, { x, xAxis = LINEAR, yAxis = LINEAR, xScale = {}, yScale = {}, series, under = () => {}, cursor = {} }) {
    this.holder = document.querySelector(`#${id} div`);
    this.isZoomed = false;
    const options = {
      ...this.size(),
      series: [{ label: x, value: (_, value) => brief(value, 5) }, ...series],
      scales: { x: { time: false, ...xScale }, y: { range: (_, low, high) => padded(low, high), ...yScale } },
      axes: [{ ...xAxis, size: 26, label: x, labelSize: 16, labelFont: "12px system-ui" }, { ...yAxis, size: 62 }],
      padding: [8, 18, 0, 0],
      pxAlign: false,
      cursor,
      hooks: { drawAxes: [under], setSelect: [(plot) => (this.isZoomed ||= plot.select.width > 0)] },
    };
    this.plot = new uPlot(options, null, this.holder);
    this.plot.over.addEventListener("dblclick", () => (this.isZoomed = false), true);
    this.observer = new ResizeObserver(() => this.plot.setSize(this.size()));
    this.observer.observe(this.holder);
  }

  size() {
    return { width: this.holder.clientWidth, height: 240 };
  }

  show(columns) {
    this.plot.setData(columns, !this.isZoomed);
    if (this.isZoomed) this.plot.redraw();
  }

  remove() {
    this.observer.disconnect();
    this.plot.destroy();
  }
}

// Draw inside the axes only, in the chart's own coordinates.
function sketch(plot, draw) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  ctx.beginPath();
  ctx.setLineDash([]);
  draw(ctx, (x) => plot.valToPos(x, "x", true), (y) => plot.valToPos(y, "y", true));
  ctx.restore();
}

function shade(plot, from, to) {
  const { min, max } = plot.scales.x;
  sketch(plot, (pen, left) => {
    const [start, end] = [from, to].map((x) => left(Math.min(max, Math.max(min, x))));
    pen.fillStyle = "#9aa3ad30";
    pen.fillRect(start, plot.bbox.top, end - start, plot.bbox.height);
  });
}
