// Axes and line charts in SVG. They are drawn in screen pixels, so that their text is the same size at any width.

const byId = id => document.getElementById(id);
const minus = text => String(text).replace(/-/g, "\u2212");
const short = value => minus(Number(value.toPrecision(6)));

// A tick's label. An axis whose ticks would need many decimals has them all in powers of ten.
function tickLabel(tick, ticks) {
  const tiny = ticks.some(other => other && Math.abs(other) < 1e-3);
  return tick && tiny ? minus(Number(tick.toPrecision(6)).toExponential()) : short(tick);
}

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// Call `draw` now and whenever the element's width changes.
function onWidth(element, draw) {
  let width = 0;
  new ResizeObserver(() => {
    if (element.clientWidth && element.clientWidth !== width) {
      width = element.clientWidth;
      requestAnimationFrame(draw);
    }
  }).observe(element);
}

function roundTicks(low, high, most) {
  const least = (high - low) / most, decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find(multiple => multiple * decade >= least);
  const first = Math.ceil(low / step);
  return Array.from({length: Math.floor(high / step) - first + 1}, (_, index) => (first + index) * step);
}

// A scale takes values from `start` to `stop` to the screen's pixels `from` to `to`, and has round `ticks`.
function linearScale(start, stop, from, to, tickPixels) {
  const place = value => from + (value - start) / (stop - start) * (to - from);
  const ticks = roundTicks(Math.min(start, stop), Math.max(start, stop), Math.max(Math.abs(to - from) / tickPixels, 3));
  return Object.assign(place, {from, to, ticks});
}

function logScale(start, stop, from, to, tickPixels) {
  const powers = linearScale(Math.log10(start), Math.log10(stop), from, to, tickPixels);
  const decades = powers.ticks.filter(power => Math.abs(power - Math.round(power)) < 1e-9).map(power => 10 ** power);
  const ticks = decades.length > 1 ? decades : roundTicks(start, stop, 4);
  return Object.assign(value => powers(Math.log10(Math.max(value, start / 10))), {from, to, ticks});
}

function drawAxes(svg, x, y, xLabel, yLabel) {
  let path = `M${x.from} ${y.from}H${x.to}V${y.to}H${x.from}Z`;
  for (const tick of x.ticks) {
    path += `M${x(tick)} ${y.from}v4`;
    add(svg, "text", {class: "x-tick", x: x(tick), y: y.from + 17, "text-anchor": "middle"}, tickLabel(tick, x.ticks));
  }
  for (const tick of y.ticks) {
    path += `M${x.from} ${y(tick)}h-4`;
    add(svg, "text", {class: "y-tick", x: x.from - 6, y: y(tick), dy: 4, "text-anchor": "end"}, tickLabel(tick, y.ticks));
  }
  add(svg, "path", {class: "axis", d: path});
  add(svg, "text", {x: (x.from + x.to) / 2, y: y.from + 34, "text-anchor": "middle"}, xLabel);
  add(svg, "text", {transform: `translate(11 ${(y.from + y.to) / 2}) rotate(-90)`, "text-anchor": "middle"}, yLabel);
}

// A group that shows only what lies within the axes.
function clipped(svg, x, y) {
  const box = {x: x.from, y: y.to, width: x.to - x.from, height: y.from - y.to};
  return add(svg, "svg", {...box, viewBox: Object.values(box).join(" ")});
}

// The least and the greatest of `values`, with a margin.
function span(values) {
  const low = values.reduce((a, b) => Math.min(a, b)), high = values.reduce((a, b) => Math.max(a, b));
  const margin = 0.05 * (high - low) || 0.05 * Math.abs(high) || 1;
  return [low - margin, high + margin];
}

// Clear `svg` and give it axes of wavelength that hold `waves` and `values`. Returns the scales and where to draw.
function wavelengthChart(svg, height, waves, values, label, log = false) {
  svg.replaceChildren();
  svg.setAttribute("height", height);
  const x = linearScale(...span(waves), 64, svg.clientWidth - 14, 55), positive = values.filter(value => value > 0);
  const y = log && positive.length
    ? logScale(...span(positive.map(Math.log10)).map(power => 10 ** power), height - 40, 8, 24)
    : linearScale(...span(values), height - 40, 8, 24);
  drawAxes(svg, x, y, "Wavelength (\u00b5m)", label);
  return {x, y, area: clipped(svg, x, y)};
}

const at = (x, y) => `${x.toFixed(1)} ${y.toFixed(1)}`;
