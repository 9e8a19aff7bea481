// Data and model against wavelength, a panel for each baseline or triangle. spectra.py makes the data.

(() => {
  const FIRST_PANELS = 6;  // the others wait behind a button
  const MOST_ROWS = 4, MOST_DATA = 400;  // with more than either, a panel opens on its first row and not on all
  const CROWDED = 150;  // with more data than this, the dots are smaller
  const redraws = [];

  function drawPanel(svg, observable, rows) {
    const from = byId("wave-from").valueAsNumber || 0, to = byId("wave-to").valueAsNumber || Infinity;
    const spectra = rows.map(row => row.wave
      .map((wave, index) => ({wave, value: row.value[index], error: row.error[index], model: row.model[index]}))
      .filter(datum => datum.wave >= from && datum.wave <= to));
    const data = spectra.flat();
    if (!data.length) {
      svg.replaceChildren();
      add(svg, "text", {x: 64, y: 40}, "No data at these wavelengths");
      return;
    }
    const log = !observable.phase && byId("log-axis").checked;
    const values = data.flatMap(datum => [datum.value, datum.model]);
    const {x, y, area} = wavelengthChart(svg, 200, data.map(datum => datum.wave), values, observable.label, log);
    const bar = datum => `M${at(x(datum.wave), y(datum.value - datum.error))}V${y(datum.value + datum.error)}`;
    const dot = datum => `M${at(x(datum.wave), y(datum.value))}h0`;
    // The model's line is broken where a phase wraps, and a row of one channel is a dot.
    const stroke = (datum, index, row) => {
      const joined = index && !(observable.phase && Math.abs(datum.model - row[index - 1].model) > 180);
      return `${joined ? "L" : "M"}${at(x(datum.wave), y(datum.model))}h0`;
    };
    const lone = spectra.every(row => row.length < 2);
    add(area, "path", {class: "bars", d: data.map(bar).join("")});
    add(area, "path", {class: data.length > CROWDED ? "data crowded" : "data", d: data.map(dot).join("")});
    add(area, "path", {class: lone ? "model lone" : "model", d: spectra.flatMap(row => row.map(stroke)).join("")});
  }

  function addPanel(parent, observable, {name, rows}) {
    const figure = add(parent, "figure"), caption = add(figure, "figcaption");
    add(caption, "span", {}, name);
    const choice = add(caption, "select", {"aria-label": `Which observation of ${name}`});
    rows.forEach((row, index) => choice.add(new Option(row.label, index)));
    if (rows.length > 1) {
      choice.add(new Option(`all ${rows.length} observations`, "all"), 0);
      const count = rows.reduce((sum, row) => sum + row.wave.length, 0), single = count === rows.length;
      choice.value = single || (rows.length <= MOST_ROWS && count <= MOST_DATA) ? "all" : "0";
    }
    const svg = figure.appendChild(document.createElementNS(byId("overlay").namespaceURI, "svg"));
    const draw = () => {
      if (svg.isConnected) drawPanel(svg, observable, choice.value === "all" ? rows : [rows[choice.value]]);
    };
    choice.addEventListener("input", draw);
    redraws.push(draw);
    onWidth(figure, draw);
  }

  for (const [kind, observable] of Object.entries(JSON.parse(byId("baseline-data").textContent))) {
    const parent = byId(`panels-${kind}`), {groups} = observable;
    // The first panels run from the shortest baseline to the longest.
    const count = Math.min(groups.length, FIRST_PANELS), stride = (groups.length - 1) / Math.max(count - 1, 1);
    for (let index = 0; index < count; index++) addPanel(parent, observable, groups[Math.round(index * stride)]);
    if (groups.length > count) {
      const more = add(parent, "button", {id: `more-${kind}`}, `Show all ${groups.length} ${observable.group}s`);
      parent.after(more);
      more.addEventListener("click", () => {
        more.remove();
        parent.replaceChildren();
        groups.forEach(group => addPanel(parent, observable, group));
      });
    }
  }
  byId("baselines").hidden = false;

  for (const id of ["wave-from", "wave-to", "log-axis"]) {
    byId(id).addEventListener("input", () => redraws.forEach(draw => draw()));
  }
  byId("log-axis").addEventListener("input", ({target}) => {
    for (const figure of document.querySelectorAll("[data-axis]")) {
      figure.hidden = (figure.dataset.axis === "log") !== target.checked;
    }
  });
})();
