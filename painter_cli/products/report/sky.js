// A cube in the browser, and how it is painted. viewer.py makes the data. Sky positions are in mas.

const greatest = values => values.reduce((a, b) => Math.max(a, b));

class Layer {
  static async unpack(fields, data) {
    const bytes = Uint8Array.from(atob(fields.packed), character => character.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Layer(fields, data, new Int16Array(await new Response(stream).arrayBuffer()));
  }

  constructor(fields, {grid, packing}, codes) {
    Object.assign(this, fields, {codes, planes: codes.length / fields.side ** 2, area: fields.side ** 2});
    this.pixel = grid.pixel * this.factor;
    this.eastEdge = grid.east + grid.pixel / 2;
    this.southEdge = grid.north - grid.pixel / 2;
    const {levels, root} = packing, share = code => Math.sign(code) * Math.abs(code / levels) ** root;
    const values = Float32Array.from({length: 2 * levels + 1}, (_, index) => this.peak * share(index - levels));
    this.value = index => values[codes[index] + levels];
    this.mean = new Float32Array(this.area);
    for (let index = 0; index < codes.length; index++) this.mean[index % this.area] += this.value(index) / this.planes;
    this.meanPeak = greatest(this.mean) || 1;
  }

  plane(number) {
    return this.mean.map((_, index) => this.value(number * this.area + index));
  }

  column(east) { return Math.floor((this.eastEdge - east) / this.pixel); }
  row(north) { return Math.floor((north - this.southEdge) / this.pixel); }
  holds(column, row) { return Math.min(column, row) >= 0 && Math.max(column, row) < this.side; }

  centre(column, row) {
    return {east: this.eastEdge - (column + 0.5) * this.pixel, north: this.southEdge + (row + 0.5) * this.pixel};
  }

  // The flux of a pixel in each plane. A binned pixel holds the mean of those that it covers.
  spectrum(column, row) {
    return Array.from({length: this.planes}, (_, plane) =>
      this.value(plane * this.area + row * this.side + column) * this.factor ** 2 * (this.flux?.[plane] ?? 1));
  }

  // The flux in each plane of the pixels whose centres lie within a circle.
  within(circle) {
    const sums = new Array(this.planes).fill(0);
    for (let index = 0; index < this.area; index++) {
      const {east, north} = this.centre(index % this.side, Math.floor(index / this.side));
      if (Math.hypot(east - circle.east, north - circle.north) > circle.radius) continue;
      for (let plane = 0; plane < this.planes; plane++) sums[plane] += this.value(plane * this.area + index);
    }
    return sums.map(sum => sum * this.factor ** 2);
  }
}

// Paint the part of `image` that lies in `frame`. `level` takes a pixel's value to its colour's place, from 0 to 1.
function paintSky(canvas, layer, image, frame, level, colours) {
  const size = canvas.width, step = frame.side / size, picture = new ImageData(size, size);
  // Where pixels are hardly larger than the screen's dots, a dot takes the brightest near it, so no star is lost.
  const reach = layer.pixel < 1.5 * step ? step : 0, offset = index => frame.side / 2 - (index + 0.5) * step;
  const within = (first, last) => [Math.max(first, 0), Math.min(last, layer.side - 1)];
  const columns = Array.from({length: size}, (_, x) => frame.east + offset(x))
    .map(east => within(layer.column(east + reach), layer.column(east - reach)));
  for (let y = 0; y < size; y++) {
    const north = frame.north + offset(y), [low, high] = within(layer.row(north - reach), layer.row(north + reach));
    for (let x = 0; x < size; x++) {
      let value = 0;
      for (let row = low; row <= high; row++) {
        for (let column = columns[x][0]; column <= columns[x][1]; column++) {
          value = Math.max(value, image[row * layer.side + column]);
        }
      }
      picture.data.set(colours[Math.round(255 * level(value))], 4 * (y * size + x));
    }
  }
  canvas.getContext("2d").putImageData(picture, 0, 0);
}

// The beam, the star, and whichever sources, regions and contours are given, on the scales `x` and `y`.
function drawMarks(area, x, y, data, {beam, star, sources, regions, contours, significant, chosen}) {
  const perMas = y(0) - y(1), place = mark => `translate(${at(x(mark.east), y(mark.north))})`;
  const {grid} = data, step = perMas * grid.pixel / data.packing.contourSteps;
  const outline = (kind, d) =>
    add(area, "path", {class: `contour ${kind}`, d, transform: `${place(grid)} scale(${step} ${-step})`});
  contours.forEach((d, level) => outline(`level${level}`, d));
  if (significant) outline("significant", significant);
  const circle = (kind, mark, radius) => {
    const group = add(area, "g", {class: kind, transform: place(mark)});
    add(group, "circle", {r: radius});
    add(group, "text", {x: 0.7 * radius + 2, y: -0.7 * radius - 2}, mark.label);
  };
  sources.forEach(mark => circle("source", mark, 13));
  regions.forEach(mark => circle("region", mark, mark.radius * perMas));
  if (chosen.radius) circle("measured", chosen, chosen.radius * perMas);
  if (star) add(area, "path", {class: "star", d: "M0-7 2-2 7-2 3 1 4 6 0 3-4 6-3 1-7-2-2-2Z", transform: place(star)});
  add(area, "path", {class: "chosen", d: "M-10 0h6M10 0h-6M0-10v6M0 10v-6", transform: place(chosen)});
  const inset = 10 + Math.min(beam.major_mas * perMas / 2, (x.to - x.from) / 2);
  add(area, "ellipse", {
    class: "beam", rx: beam.minor_mas * perMas / 2, ry: beam.major_mas * perMas / 2,
    transform: `translate(${at(x.from + inset, y.from - inset)}) rotate(${-beam.angle_deg})`,
  });
}
