// The image viewer: its controls, and what they redraw.

(async () => {
  const LEFT = 52, TOP = 6, RIGHT = 14, BELOW = 92;  // the margins of the map, in screen pixels
  const ZOOM = 1.5, LEAST_PIXELS = 4;
  const DRAG = 4;  // a pointer that moves fewer screen pixels than this has clicked
  const data = JSON.parse(byId("viewer-data").textContent), sky = byId("sky");
  const layers = await Promise.all(data.layers.map(fields => Layer.unpack(fields, data)));
  const draws = data.draws && await Layer.unpack(data.draws, data);
  let layer, frame, chosen;

  const plane = () => byId("mean").checked ? null : byId("plane").valueAsNumber;
  // The number of the draw on show, where 0 is the image itself at their blur; null if the cube is on show.
  const drawShown = () => draws && byId("draws").checked ? byId("draw").valueAsNumber : null;
  const peak = () => drawShown() !== null ? draws.peak : plane() === null ? layer.meanPeak : layer.peak || 1;
  const radius = () => draws ? Math.max(byId("radius").valueAsNumber, 0) || 0 : 0;

  function resetTop() {
    const top = drawShown() !== null ? layer.drawTop || peak() : plane() === null ? layer.view.top : layer.planeTop;
    byId("top").value = Math.log10(top / peak());
  }

  function openLayer() {
    layer = layers[byId("layer").selectedIndex];
    byId("stretch").value = layer.view.stretch;
    frame = {...layer.view.frame};
    const brightest = layer.mean.indexOf(greatest(layer.mean));
    chosen ??= layer.centre(brightest % layer.side, Math.floor(brightest / layer.side));
    resetTop();
  }

  function drawBar(x, top, share, colours, toLevel) {
    Object.assign(byId("bar").style, {left: `${LEFT}px`, top: `${top}px`, width: `${x.to - x.from}px`, height: "10px"});
    byId("bar").getContext("2d").putImageData(new ImageData(Uint8ClampedArray.from(colours.flat()), 256), 0, 0);
    const log = byId("stretch").value === "log", high = 100 * share, svg = byId("overlay");
    const ticks = log ? logScale(high / 10 ** data.logDecades, high, x.from, x.to, 40).ticks : roundTicks(0, high, 6);
    let last = -Infinity;
    for (const tick of ticks) {
      const place = x.from + toLevel(tick / high) * (x.to - x.from);
      if (place - last < 30) continue;  // its label would run into the one before
      add(svg, "path", {class: "axis", d: `M${last = place} ${top + 10}v4`});
      add(svg, "text", {class: "bar-tick", x: place, y: top + 27, "text-anchor": "middle"}, tickLabel(tick, ticks));
    }
    add(svg, "text", {x: (x.from + x.to) / 2, y: top + 43, "text-anchor": "middle"}, "% of the peak");
  }

  function drawMap() {
    const size = byId("map").clientWidth - LEFT - RIGHT, svg = byId("overlay"), half = frame.side / 2;
    const stretch = byId("stretch").value, colours = data.colormaps[byId("colormap").value];
    const share = 10 ** byId("top").valueAsNumber, top = share * peak();
    const toLevel = part => Math.min(1, stretch === "log"
      ? Math.max(0, 1 + Math.log10(part) / data.logDecades) : part ** data.powers[stretch]);
    byId("map").style.height = svg.style.height = `${TOP + size + BELOW}px`;
    Object.assign(sky, {width: size, height: size});
    Object.assign(sky.style, {left: `${LEFT}px`, top: `${TOP}px`});
    sky.classList.toggle("zoomed", frame.side < layer.view.frame.side);
    const other = drawShown(), painted = other === null ? layer : draws, number = other ?? plane();
    paintSky(sky, painted, number === null ? layer.mean : painted.plane(number), frame, v => toLevel(v / top), colours);

    const x = linearScale(frame.east + half, frame.east - half, LEFT, LEFT + size, 45);
    const y = linearScale(frame.north - half, frame.north + half, TOP + size, TOP, 45);
    svg.replaceChildren();
    drawAxes(svg, x, y, "\u2190 East (mas)", "North (mas) \u2192");
    drawBar(x, TOP + size + 44, share, colours, toLevel);
    const single = data.waves.length === 1 ? 0 : plane();
    // The draws' contour belongs to the mean of the planes, and the bootstrap's contours to single planes.
    const ofMean = draws && (other !== null || (!layer.isLine && (single === null || data.waves.length === 1)));
    const outlined = byId("contours").checked, marked = byId("symbols").checked, area = clipped(svg, x, y);
    area.id = "marks";
    drawMarks(area, x, y, data, {
      beam: other === null ? data.beam : draws.beam,
      star: marked && layer.view.star,
      sources: marked ? data.sources : [],
      regions: byId("regions").checked ? data.regions : [],
      contours: (outlined && !ofMean && single !== null && layer.contours?.[single]) || [],
      significant: outlined && ofMean && draws.contour,
      chosen: {...chosen, radius: marked && radius(), label: ""},
    });
    const ofCube = `${layer.name}: ` + (single === null
      ? `mean of ${data.waves.length} planes`
      : `${short(data.waves[single])} \u00b5m, plane ${single + 1} of ${data.waves.length}`);
    byId("shown").textContent = other === null
      ? ofCube : `All light, blurred: ${other ? `draw ${other} of ${draws.planes - 1}` : "the image"}`;
  }

  // The flux in the circle about the chosen pixel, with the standard deviation of that flux over the draws.
  function measure() {
    const [flux, ...others] = draws.within({...chosen, radius: radius()}).map(share => 100 * share);
    const sum = values => values.reduce((a, b) => a + b), mean = sum(others) / others.length;
    const error = Math.sqrt(sum(others.map(value => (value - mean) ** 2)) / (others.length - 1));
    const places = Math.min(Math.max(1 - Math.floor(Math.log10(error)), 0), 4);
    byId("flux").textContent = `${flux.toFixed(places)} \u00b1 ${error.toFixed(places)} %`;
  }

  function drawSpectrum() {
    const column = layer.column(chosen.east), row = layer.row(chosen.north), values = layer.spectrum(column, row);
    const {x, y, area} = wavelengthChart(byId("spectrum"), 230, data.waves, [0, ...values], layer.unit);
    const points = values.map((value, index) => at(x(data.waves[index]), y(value)));
    add(area, "path", {class: "model", d: `M${points.join("L")}`});
    add(area, "path", {class: "data", d: points.map(point => `M${point}h0`).join("")});
    if (plane() !== null) add(area, "path", {class: "now", d: `M${x(data.waves[plane()])} ${y.from}V${y.to}`});
    const {east, north} = layer.centre(column, row), places = Math.max(0, 1 - Math.floor(Math.log10(layer.pixel)));
    const what = layer.factor > 1 ? `${layer.factor} \u00d7 ${layer.factor} pixels` : "Pixel";
    const mas = offset => short(Number(offset.toFixed(places)));
    byId("pixel").textContent = `${what} at East ${mas(east)}, North ${mas(north)} mas`;
  }

  function draw() {
    drawMap();
    drawSpectrum();
    if (draws) measure();
  }

  // The frame stays within the field.
  function moveTo(east, north, side) {
    side = Math.min(Math.max(side, LEAST_PIXELS * layer.pixel), data.field.side);
    const slack = (data.field.side - side) / 2;
    const near = (value, middle) => Math.min(Math.max(value, middle - slack), middle + slack);
    frame = {east: near(east, data.field.east), north: near(north, data.field.north), side};
    draw();
  }

  // The point `fixed` keeps its place on the screen.
  function zoom(factor, fixed) {
    const towards = (point, centre) => point + (centre - point) / factor;
    moveTo(towards(fixed.east, frame.east), towards(fixed.north, frame.north), frame.side / factor);
  }

  function under(event) {
    const box = sky.getBoundingClientRect();
    return {
      east: frame.east + (0.5 - (event.clientX - box.left) / box.width) * frame.side,
      north: frame.north + (0.5 - (event.clientY - box.top) / box.height) * frame.side,
    };
  }

  function choose(column, row) {
    if (layer.holds(column, row)) chosen = layer.centre(column, row);
    draw();
  }

  let press = null;
  sky.addEventListener("pointerdown", event => {
    press = {x: event.clientX, y: event.clientY, frame, dragged: false};
    sky.setPointerCapture(event.pointerId);
  });
  sky.addEventListener("pointermove", event => {
    if (!press) return;
    const across = event.clientX - press.x, down = event.clientY - press.y, step = frame.side / sky.width;
    press.dragged ||= Math.hypot(across, down) > DRAG;
    if (press.dragged) moveTo(press.frame.east + across * step, press.frame.north + down * step, frame.side);
  });
  sky.addEventListener("pointerup", event => {
    if (press && !press.dragged) choose(layer.column(under(event).east), layer.row(under(event).north));
    press = null;
  });
  sky.addEventListener("pointercancel", () => press = null);
  sky.addEventListener("wheel", event => {
    if (!event.ctrlKey) return;  // the plain wheel scrolls the page; a pinch on a touchpad comes with ctrlKey
    event.preventDefault();
    zoom(ZOOM ** -Math.max(-1, Math.min(1, event.deltaY / 50)), under(event));
  }, {passive: false});
  sky.addEventListener("keydown", event => {
    const move = {ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1]}[event.key];
    if (!move) return;
    event.preventDefault();
    choose(layer.column(chosen.east) + move[0], layer.row(chosen.north) + move[1]);
  });

  const inView = () => Math.max(Math.abs(chosen.east - frame.east), Math.abs(chosen.north - frame.north)) < frame.side / 2;
  byId("zoom-in").addEventListener("click", () => zoom(ZOOM, inView() ? chosen : frame));
  byId("zoom-out").addEventListener("click", () => zoom(1 / ZOOM, inView() ? chosen : frame));
  for (const [id, target] of [["zoom-source", () => layer.view.frame], ["zoom-field", () => data.field]]) {
    byId(id).addEventListener("click", () => moveTo(target().east, target().north, target().side));
  }
  byId("layer").addEventListener("input", openLayer);
  byId("mean").addEventListener("input", resetTop);
  byId("plane").addEventListener("input", () => {
    if (!byId("mean").checked && drawShown() === null) return;
    byId("mean").checked = false;
    if (draws) byId("draws").checked = false;
    resetTop();
  });
  byId("draws")?.addEventListener("input", resetTop);
  byId("draw")?.addEventListener("input", () => {
    if (byId("draws").checked) return;
    byId("draws").checked = true;
    resetTop();
  });
  byId("viewer").addEventListener("submit", event => event.preventDefault());
  byId("viewer").addEventListener("input", draw);

  openLayer();
  byId("fixed-image").hidden = true;
  byId("viewer").hidden = false;
  draw();
  onWidth(byId("map"), draw);
})();
