// The packed layers as Leaflet layers. Users' text only ever enters the page as textContent.

const PIXELS_PER_MM = 96 / 25.4, PER_DEGREE = 1e6, CROWDED = 1500;

function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

const css = ([red, green, blue, opacity]) => `rgba(${red}, ${green}, ${blue}, ${opacity / 255})`;

function bytesOf(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

async function unpacked(base64) {
  const stream = new Blob([bytesOf(base64)]).stream().pipeThrough(new DecompressionStream("gzip"));
  const data = await new Response(stream).json();
  for (const layer of data.layers) {
    layer.look = layer.looks[0];
    if (layer.box) layer.looks.forEach((look) => (look.codes = new Uint16Array(bytesOf(look.codes).buffer)));
    else layer.features = featuresOf(layer);
  }
  return data;
}

function featuresOf({ paths, vertices, lon, lat }) {
  let path = 0, vertex = 0, x = 0, y = 0;
  const next = () => L.latLng((y += lat[vertex]) / PER_DEGREE, (x += lon[vertex++]) / PER_DEGREE);
  return paths.map((count) => Array.from({ length: count }, () => Array.from({ length: vertices[path++] }, next)));
}

const Cross = L.CircleMarker.extend({
  _updatePath() {
    const { _ctx: pen, _drawing: drawing } = this._renderer, { x, y } = this._point, arm = this._radius;
    if (!drawing || this._empty()) return;
    pen.beginPath();
    pen.moveTo(x - arm, y), pen.lineTo(x + arm, y), pen.moveTo(x, y - arm), pen.lineTo(x, y + arm);
    this._renderer._fillStroke(pen, this);
  },
});

// A shape smaller than a pixel or two would vanish, and a city's losses with it, so it is drawn as a speck.
const Area = L.Polygon.extend({
  _updatePath() {
    const size = this._rawPxBounds.getSize(), { _ctx: pen, _drawing: drawing } = this._renderer;
    if (size.x + size.y > 5) return this._renderer._updatePoly(this, true);
    if (!drawing) return;
    const { x, y } = this._rawPxBounds.getCenter();
    pen.globalAlpha = 1;
    pen.fillStyle = this.options.fillColor;
    pen.fillRect(x - 1.25, y - 1.25, 2.5, 2.5);
  },
});

function vectorLayer(layer) {
  const { entries, classes, mark } = layer.look, crowded = classes.length > CROWDED;
  const styles = entries.map((entry) => ({
    color: css(crowded && mark !== "outline" ? [...entry.edge.slice(0, 3), entry.edge[3] * 0.5] : entry.edge),
    weight: Math.max(0.5, entry.width * PIXELS_PER_MM),
    fill: mark === "area" || mark === "dot",
    fillColor: css(entry.colour),
    fillOpacity: 1,
    radius: (((entry.size || 1.6) * PIXELS_PER_MM) / 2) * (crowded ? 0.8 : 1),
    smoothFactor: 0.4,
    interactive: false,
  }));
  const rows = [...classes.keys()].filter((row) => classes[row] >= 0);
  rows.sort((a, b) => entries[classes[a]].level - entries[classes[b]].level);
  const drawn = rows.flatMap((row) => {
    const paths = layer.features[row], style = styles[classes[row]];
    const lines = paths.filter((path) => path.length > 1);
    const Dot = mark === "cross" ? Cross : L.CircleMarker;
    const shapes = paths.filter((path) => path.length === 1).map(([point]) => new Dot(point, style));
    if (lines.length && layer.closed[row]) shapes.push(new Area(lines, style));
    else if (lines.length) shapes.push(L.polyline(lines, { ...style, fill: false, color: style.fillColor, weight: 2 }));
    return shapes.map((shape) => Object.assign(shape, { row }));
  });
  return Object.assign(L.layerGroup(drawn), { drawn });
}

function codeAt({ box: [west, south, east, north], shape: [height, width], look: { codes } }, { lat, lng }) {
  const column = Math.floor(((((lng - west) % 360) + 360) % 360) * (width / (east - west)));
  const row = Math.floor(((north - lat) / (north - south)) * height);
  return row >= 0 && row < height && column < width ? codes[row * width + column] : 0;
}

const Raster = L.GridLayer.extend({
  createTile(tile) {
    const { layer } = this.options, side = this.getTileSize().x, canvas = element("canvas");
    canvas.width = canvas.height = side;
    const image = new ImageData(side, side), pixels = new Uint32Array(image.data.buffer);
    const colours = new Uint32Array(Uint8Array.from(layer.look.colours).buffer);
    for (let i = 0; i < pixels.length; i++) {
      const pixel = L.point(tile.x * side + (i % side) + 0.5, tile.y * side + Math.floor(i / side) + 0.5);
      pixels[i] = colours[codeAt(layer, this._map.unproject(pixel, tile.z))];
    }
    canvas.getContext("2d").putImageData(image, 0, 0);
    return canvas;
  },
});

function numberText(value) {
  const hasCents = Math.abs(value) >= 1000 && !Number.isInteger(value);
  return value.toLocaleString("en", hasCents ? { minimumFractionDigits: 2 } : { maximumSignificantDigits: 17 });
}

// What a layer holds at a clicked place, as pairs of name and text.
function factsAt(layer, map, place) {
  if (layer.box) {
    const value = layer.look.values[codeAt(layer, place)];
    return value === null ? [] : [[layer.look.name, `${numberText(value)} ${layer.look.unit}`]];
  }
  const point = map.latLngToLayerPoint(place), hollow = layer.look.mark === "outline";
  const holds = (shape) => (hollow ? L.Polyline.prototype._containsPoint.call(shape, point, true) : shape._containsPoint(point));
  const found = layer.leaflet.drawn.findLast((shape) => (shape._parts ? holds(shape) : shape._containsPoint(point)));
  const cells = found ? layer.columns.map(([, label, unit, values]) => [label, values[found.row], unit]) : [];
  return cells
    .filter(([, value]) => value !== null && value !== "")
    .map(([label, value, unit]) => [label, typeof value === "number" ? `${numberText(value)} ${unit}`.trim() : value]);
}

// Labels stand above their features. Where two would overlap, the earlier row keeps its own.
function addLabels(layer, map, group, taken) {
  const [, , , texts] = layer.columns.find(([name]) => name === layer.look.labels);
  const view = L.bounds([0, 0], map.getSize());
  texts.forEach((text, row) => {
    if (text === null || text === "") return;
    const top = layer.features[row].flat().reduce((best, point) => (point.lat > best.lat ? point : best));
    const { x, y } = map.latLngToContainerPoint(top), half = 4 * String(text).length + 2;
    const box = L.bounds([x - half, y - 18], [x + half, y]);
    if (!view.intersects(box) || taken.some((other) => other.intersects(box))) return;
    taken.push(box);
    textAt(top, String(text), "name").addTo(group);
  });
}

// Water and borders, under everything else.
function groundLayer({ water, borders }, map) {
  map.createPane("ground").style.zIndex = 150;
  const shared = { renderer: L.canvas({ pane: "ground" }), interactive: false, smoothFactor: 0.4 };
  const [sea, line] = ["--water", "--border"].map((name) => getComputedStyle(document.body).getPropertyValue(name));
  return L.layerGroup([
    ...featuresOf(water).map((rings) => L.polygon(rings, { ...shared, stroke: false, fillColor: sea, fillOpacity: 1 })),
    ...featuresOf(borders).map((lines) => L.polyline(lines, { ...shared, color: line, weight: 1 })),
  ]);
}

// The largest towns in view that have room for their names. One under a feature's label is named below its dot.
function addTowns({ name, lon, lat }, map, group, labels) {
  const view = L.bounds([0, 0], map.getSize()), taken = [];
  name.forEach((text, i) => {
    const { x, y } = map.latLngToContainerPoint([lat[i], lon[i]]), half = 3.5 * text.length + 22;
    const box = L.bounds([x - half, y - 30], [x + half, y + 22]);
    if (!view.contains([x, y]) || taken.some((other) => other.intersects(box))) return;
    const clear = (top) => !labels.some((other) => other.intersects(L.bounds([x - half + 20, top], [x + half - 20, top + 13])));
    const side = clear(y - 17) ? "town" : clear(y + 7) ? "town below" : null;
    if (!side) return;
    taken.push(box);
    textAt([lat[i], lon[i]], text, side).addTo(group);
  });
}
