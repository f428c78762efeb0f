// Each step's map, which is made when it first scrolls into view.

const BASE_MAPS = JSON.parse(document.body.dataset.baseMaps);

class Atlas {
  constructor(holder, data) {
    Object.assign(this, { holder, data });
    this.open();
    fillLegend(holder.querySelector(".legend"), this);
  }

  // Base maps come in web Mercator, so switching one on or off makes the map anew.
  open(base) {
    const { centre, views, layers } = this.data, old = this.map;
    const ground = (map) => (map.options.crs.infinite ? 0 : -Math.log2(Math.cos(map.getCenter().lat * RADIAN)));
    const seen = old && { centre: old.getCenter(), zoom: old.getZoom() + ground(old) };
    old?.remove();
    layers.forEach((layer) => delete layer.leaflet);
    const map = (this.map = L.map(this.holder.querySelector(".map"), {
      crs: centre && !base ? equalArea(centre) : L.CRS.EPSG3857,
      renderer: L.canvas({ tolerance: 3 }),
      zoomSnap: 0.25,
      minZoom: 0,
      maxZoom: 21,
      fadeAnimation: false,
      scrollWheelZoom: false, // Until the map is clicked, the wheel scrolls the page.
    }));
    map.attributionControl.setPrefix(`${centre && !base ? "Equal-area projection" : "Web Mercator"}. ${base ? "" : document.body.dataset.credit}`);
    L.control.scale({ imperial: false }).addTo(map);
    if (base) L.tileLayer(base[0] + base[1], { attribution: base[2], maxNativeZoom: 19, maxZoom: 21, zIndex: 0 }).addTo(map);
    else addGraticule(map);
    this.ground = base ? null : groundLayer(this.data.base, map);
    this.labels = L.layerGroup().addTo(map);
    map.on("focus", () => map.scrollWheelZoom.enable()).on("blur", () => map.scrollWheelZoom.disable());
    map.on("click", ({ latlng }) => this.tell(latlng));
    if (seen) {
      map.setView(seen.centre, seen.zoom, { animate: false });
      map.setZoom(seen.zoom - ground(map), { animate: false });
    } else frame(map, views[0][1]);
    map.on("moveend", () => this.label());
    this.draw();
    map.getPane("overlayPane").style.opacity = base ? 0.8 : 1;
  }

  // Layers are listed from the top down, and the last one added is drawn on top.
  draw() {
    this.data.layers.forEach((layer) => layer.leaflet?.remove());
    [...this.data.layers].reverse().forEach((layer, number) => {
      if (!layer.shown) return;
      const made = layer.box ? new Raster({ layer, opacity: layer.opacity, zIndex: number + 1, maxZoom: 21 }) : vectorLayer(layer);
      layer.leaflet = made.addTo(this.map);
    });
    this.label();
  }

  label() {
    const taken = [];
    this.labels.clearLayers();
    for (const layer of this.data.layers) {
      if (layer.shown && layer.look.labels) addLabels(layer, this.map, this.labels, taken);
    }
    if (!this.ground) return;
    addTowns(this.data.base.towns, this.map, this.labels, taken);
    const [top, bottom] = [0, this.map.getSize().y].map((y) => this.map.containerPointToLatLng([this.map.getSize().x / 2, y]));
    if (top.lat - bottom.lat < this.data.base.finest) this.ground.remove(); // Coasts are good to 1 km.
    else this.ground.addTo(this.map);
  }

  tell(place) {
    const where = `${degrees(place.lat, "NS")}, ${degrees(L.Util.wrapNum(place.lng, [-180, 180]), "EW")}`;
    const content = element("div", "", element("span", "quiet", where));
    for (const layer of this.data.layers.filter(({ shown }) => shown)) {
      const rows = factsAt(layer, this.map, place).map((pair) => element("tr", "", ...pair.map((text) => element("td", "", text))));
      if (rows.length) content.append(element("h4", "", layer.look.title), element("table", "", element("tbody", "", ...rows)));
    }
    L.popup({ maxHeight: 280, maxWidth: 380 }).setLatLng(place).setContent(content).openOn(this.map);
  }
}

const watcher = new IntersectionObserver(
  (changes) => {
    for (const { target } of changes.filter((change) => change.isIntersecting)) {
      watcher.unobserve(target);
      if (!window.DecompressionStream) target.querySelector(".map").append("The map needs a newer browser.");
      else {
        unpacked(document.getElementById(target.dataset.map).textContent).then((data) => {
          target.atlas = new Atlas(target, data);
          target.classList.add("drawn");
        });
      }
    }
  },
  { rootMargin: "300px" },
);
document.querySelectorAll(".atlas").forEach((holder) => watcher.observe(holder));

// On paper nothing is a click away, so the assumptions and exact figures are opened, and the map is fitted to the page.
const onPaper = matchMedia("print");
onPaper.addEventListener("change", () => {
  document.querySelectorAll("details.assumptions, details.exact").forEach((part) => (part.open = onPaper.matches));
  const { map, data } = document.querySelector(".first .atlas")?.atlas ?? {};
  if (map) map.invalidateSize(false), frame(map, data.views[0][1]);
});
