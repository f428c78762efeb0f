// A Leaflet map with one canvas, on which a view paints what the server sent for the present window.

import { json, make, request } from "./parts.js";

export const INK = "#1a1a1a";
const [WATER, SHORE, BORDER, TOWN] = ["#dcebf5", "#a9c7db", "#9a8f9c", "#4d5359"];
const MARGIN = 150; // Pixels fetched beyond each edge, so that a short drag shows no gap.
const LARGEST_WINDOW = 4096;
const QUICK_TO_PAINT = 3000; // With more places, a drag moves the last picture.

export class PaintedMap {
  // `paint(context)` draws; `describe(mark)` gives the text for a place under the pointer.
  paint = () => {};
  describe = () => null;
  marks = [];

  constructor(parent, view, step, bounds, track) {
    Object.assign(this, { view, step, track, wants: { places: true, picture: false }, turn: 0 });
    const still = { zoomAnimation: false, fadeAnimation: false, inertia: false, doubleClickZoom: false };
    const options = { attributionControl: false, zoomSnap: 0.25, minZoom: 1, maxZoom: 20, ...still };
    const map = (this.map = L.map(parent.appendChild(make("div")), options));
    parent.dataset.view = view;
    const [west, south, east, north] = bounds;
    this.bounds = L.latLngBounds([south, west], [north, east]);
    map.setMaxBounds([[-90, (west + east) / 2 - 270], [90, (west + east) / 2 + 270]]);
    this.show(this.bounds);
    this.canvas = map.getPane("overlayPane").appendChild(make("canvas", { className: "painted" }));
    L.control.scale({ imperial: false }).addTo(map);
    this.readout = this.control("bottomleft", make("div", { className: "readout" }));
    this.credit = this.control("bottomright", make("div", { className: "credit" }));
    this.legend = this.control("bottomright", make("div", { className: "legend" }));
    this.notice = this.control("topright", make("div", { className: "readout" }));
    const whole = make("a", { href: "#", title: "Show everything", role: "button" }, "⌂");
    whole.onclick = (event) => (event.preventDefault(), this.show(this.bounds));
    this.control("topleft", make("div", { className: "leaflet-bar" }, whole));
    this.tooltip = L.tooltip({ direction: "top", offset: [0, -8] });
    map.on("move", () => this.marks.length < QUICK_TO_PAINT && this.redraw());
    map.on("moveend", () => (this.redraw(), this.refresh()));
    map.on("mousemove", (event) => this.hover(event));
    map.on("mouseout", () => (this.tooltip.close(), this.readout.replaceChildren()));
  }

  control(position, element) {
    L.DomEvent.disableClickPropagation(element);
    Object.assign(L.control({ position }), { onAdd: () => element }).addTo(this.map);
    return element;
  }

  show(bounds, maxZoom = 17) {
    this.map.fitBounds(bounds, { padding: [20, 20], maxZoom, animate: false });
  }

  remove() {
    this.removed = true;
    this.turn++;
    this.map.getContainer().remove();
    this.map.off().remove();
  }

  refresh() {
    const turn = ++this.turn;
    this.track(async () => {
      await new Promise((resolve) => setTimeout(resolve, 60)); // The wheel ends many moves in a row.
      if (turn !== this.turn) return;
      const { min, max } = this.map.getPixelBounds();
      const side = (length) => Math.min(LARGEST_WINDOW, Math.ceil(length) + 2 * MARGIN);
      const [width, height] = [side(max.x - min.x), side(max.y - min.y)];
      const [left, top] = [Math.round((min.x + max.x - width) / 2), Math.round((min.y + max.y - height) / 2)];
      const asked = { step: this.step, zoom: this.map.getZoom(), left, top, width, height };
      const image = async () => createImageBitmap(await (await request(`page/${this.view}/picture`, asked)).blob());
      const [ground, places, picture] = await Promise.all([
        json("page/base-map", asked),
        this.wants.places && json(`page/${this.view}/places`, asked),
        this.wants.picture && image(),
      ]);
      if (turn !== this.turn) return;
      Object.assign(this, { window: asked, ground, picture, marks: places ? marksOf(places) : [] });
      const [drawn, count] = [this.marks.length, places.count].map((n) => n?.toLocaleString("en"));
      const thinned = places.count > this.marks.length;
      this.notice.textContent = thinned ? `${drawn} of ${count}, the largest at each spot. Zoom in for all.` : "";
      this.credit.textContent = ground.credit;
      this.redraw();
    });
  }

  // From the pixels of the window that was fetched to those of the screen.
  placing() {
    const { zoom, left, top } = this.window;
    const [scale, { min }] = [this.map.getZoomScale(this.map.getZoom(), zoom), this.map.getPixelBounds()];
    return { scale, x: left * scale - min.x, y: top * scale - min.y };
  }

  redraw() {
    if (this.removed || !this.window) return;
    const [size, ratio, { scale, x, y }] = [this.map.getSize(), devicePixelRatio, this.placing()];
    Object.assign(this.canvas, { width: size.x * ratio, height: size.y * ratio });
    Object.assign(this.canvas.style, { width: `${size.x}px`, height: `${size.y}px` });
    L.DomUtil.setPosition(this.canvas, this.map.containerPointToLayerPoint([0, 0]));
    const context = this.canvas.getContext("2d");
    context.setTransform(ratio * scale, 0, 0, ratio * scale, ratio * x, ratio * y);
    Object.assign(context, { lineJoin: "round", imageSmoothingEnabled: false });
    Object.assign(this, { context, pixel: 1 / scale, labelled: [] });
    const { water, borders, towns } = this.ground;
    this.fill({ path: new Path2D(water) }, WATER);
    this.paint(context);
    this.stroke(new Path2D(water), SHORE, 0.6);
    this.stroke(new Path2D(borders), BORDER, 1);
    towns.name.forEach((name, i) => {
      const spot = [towns.lat[i], towns.lon[i]];
      if (this.label(spot, name, { colour: TOWN, rise: 9 })) this.fill(this.point(spot), TOWN, 1.8);
    });
  }

  point(latLng) {
    return this.map.project(latLng, this.window.zoom).subtract([this.window.left, this.window.top]);
  }

  path(latLngs) {
    const path = new Path2D();
    for (const { x, y } of latLngs.map((latLng) => this.point(latLng))) path.lineTo(x, y);
    path.closePath();
    return path;
  }

  fill(mark, colour, radius = 2) {
    const { context } = this;
    context.fillStyle = colour;
    if (mark.path) return context.fill(mark.path, "evenodd");
    context.beginPath();
    context.arc(mark.x, mark.y, radius * this.pixel, 0, 2 * Math.PI);
    context.fill();
  }

  stroke(path, colour, width, dashes = []) {
    Object.assign(this.context, { strokeStyle: colour, lineWidth: width * this.pixel });
    this.context.setLineDash(dashes.map((length) => length * this.pixel));
    this.context.stroke(...(path ? [path] : []));
    this.context.setLineDash([]);
  }

  // A line that shows on any colour.
  cased(path, colour, width, dashes) {
    this.stroke(path, "#ffffffcc", width + 2);
    this.stroke(path, colour, width, dashes);
  }

  pin(latLng) {
    const [{ x, y }, arm] = [this.point(latLng), 8 * this.pixel];
    this.cased(new Path2D(`M${x - arm} ${y}H${x + arm}M${x} ${y - arm}V${y + arm}`), INK, 2.5);
    this.labelled.push([x - arm, y - arm, x + arm, y + arm]);
  }

  holds(path, { x, y }) {
    const at = this.context.getTransform().transformPoint({ x, y });
    return this.context.isPointInPath(path, at.x, at.y);
  }

  // Text with a halo, left out where it would cover other text.
  label(latLng, text, { colour = INK, weight = 400, rise = 0 } = {}) {
    const [{ context, pixel }, at] = [this, this.point(latLng)];
    Object.assign(context, { font: `${weight} ${12 * pixel}px system-ui, sans-serif`, textAlign: "center" });
    const [x, y, half] = [at.x, at.y - rise * pixel, context.measureText(text).width / 2 + 3 * pixel];
    const box = [x - half, y - 8 * pixel, x + half, y + 8 * pixel];
    if (this.labelled.some((b) => b[0] < box[2] && box[0] < b[2] && b[1] < box[3] && box[1] < b[3])) return false;
    this.labelled.push(box);
    Object.assign(context, { textBaseline: "middle", strokeStyle: "white", lineWidth: 4 * pixel });
    context.strokeText(text, x, y);
    context.fillStyle = colour;
    context.fillText(text, x, y);
    return true;
  }

  hover({ latlng }) {
    const { lat, lng } = latlng.wrap();
    const places = this.decimals();
    const angle = (degrees, sides) => `${Math.abs(degrees).toFixed(places)}° ${sides[Number(degrees < 0)]}`;
    this.readout.textContent = `${angle(lat, "NS")}, ${angle(lng, "EW")}`;
    if (!this.window) return;
    const { x, y } = this.point(latlng);
    const isUnder = (mark) => {
      if (!mark.path) return Math.hypot(mark.x - x, mark.y - y) < 5;
      const [left, top, right, bottom] = mark.box;
      return left <= x && x <= right && top <= y && y <= bottom && PROBE.isPointInPath(mark.path, x, y, "evenodd");
    };
    const mark = this.marks.findLast(isUnder);
    const text = mark && this.describe(mark);
    if (text) this.tooltip.setLatLng(latlng).setContent(make("span", {}, text)).openOn(this.map);
    else this.tooltip.close();
  }

  // As many decimals of a degree as tell one pixel from the next.
  decimals() {
    return Math.max(2, Math.ceil(Math.log10((256 * 2 ** this.map.getZoom()) / 360)) + 1);
  }
}

const PROBE = make("canvas").getContext("2d");

function marksOf({ outlines, dots }) {
  const rows = (columns) =>
    columns.row.map((_, i) => Object.fromEntries(Object.entries(columns).map(([name, cells]) => [name, cells[i]])));
  return [...rows(outlines).map((mark) => ({ ...mark, path: new Path2D(mark.path) })), ...rows(dots)];
}
