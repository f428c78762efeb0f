// The map's projection, its framing, and the lines of longitude and latitude that stand in for a base map.

const RADIUS = 6378137, RADIAN = Math.PI / 180;

// Lambert's azimuthal equal-area projection of a sphere, with the zoom levels of web maps.
function equalArea([lat0, lon0]) {
  const sin0 = Math.sin(lat0 * RADIAN), cos0 = Math.cos(lat0 * RADIAN);
  const projection = {
    project({ lat, lng }) {
      const sin = Math.sin(lat * RADIAN), cos = Math.cos(lat * RADIAN), east = (lng - lon0) * RADIAN;
      const k = RADIUS * Math.sqrt(2 / Math.max(1e-9, 1 + sin0 * sin + cos0 * cos * Math.cos(east)));
      return L.point(k * cos * Math.sin(east), k * (cos0 * sin - sin0 * cos * Math.cos(east)));
    },
    unproject({ x, y }) {
      const reach = Math.hypot(x, y) || 1e-9, angle = 2 * Math.asin(Math.min(1, reach / (2 * RADIUS)));
      const sin = Math.sin(angle), cos = Math.cos(angle);
      const lat = Math.asin(Math.max(-1, Math.min(1, cos * sin0 + (y * sin * cos0) / reach)));
      return L.latLng(lat / RADIAN, lon0 + Math.atan2(x * sin, reach * cos0 * cos - y * sin0 * sin) / RADIAN);
    },
  };
  const { transformation } = L.CRS.EPSG3857;
  return L.extend({}, L.CRS.Earth, { projection, transformation, infinite: true, wrapLng: undefined });
}

// Leaflet's own fitBounds takes a box of degrees, which is no box on an equal-area map.
function frame(map, points) {
  const box = L.bounds(points.map((point) => map.project(point, 0))), size = box.getSize(), room = map.getSize();
  const zoom = Math.min(17, Math.log2(0.92 * Math.min(room.x / size.x, room.y / size.y)));
  map.setView(map.unproject(box.getCenter(), 0), Math.floor(zoom * 4) / 4, { animate: false });
}

function degrees(value, sides) {
  const text = `${+Math.abs(value).toFixed(6)}°`;
  return text === "0°" || text === "180°" ? text : text + sides[+(value < 0)];
}

function textAt(place, text, className) {
  const icon = L.divIcon({ html: element("div", className, text), className: "", iconSize: [0, 0] });
  return L.marker(place, { icon, interactive: false, keyboard: false });
}

function addGraticule(map) {
  map.createPane("graticule").style.zIndex = 250;
  const group = L.layerGroup().addTo(map), renderer = L.svg({ pane: "graticule" });
  const line = { renderer, color: "#5c6670", opacity: 0.22, weight: 1, interactive: false };
  const roundStep = (span) => [0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20]
    .find((step) => span / step <= 6) ?? 30;
  const along = (low, high) => Array.from({ length: 121 }, (_, i) => low + ((high - low) * i) / 120);
  // Where a line first comes into view.
  function name(points, text, className) {
    const { x, y } = map.getSize(), view = L.bounds([0, 0], [x, y]);
    for (let i = 1; i < points.length; i++) {
      const [from, to] = [points[i - 1], points[i]].map((point) => map.latLngToContainerPoint(point));
      const [entry] = L.LineUtil.clipSegment(from, to, view) || [];
      if (!entry) continue;
      const fits = className === "lon" ? entry.y < 2 && entry.x > 50 && entry.x < x - 90 : entry.x > x - 2 && entry.y > 30;
      if (fits) textAt(map.containerPointToLatLng(entry), text, `degree ${className}`).addTo(group);
      return;
    }
  }
  map.on("moveend", () => {
    const { x, y } = map.getSize(), seen = L.latLngBounds([]);
    for (let i = 0; i <= 10; i++) {
      for (let j = 0; j <= 10; j++) seen.extend(map.containerPointToLatLng([(x * i) / 10, (y * j) / 10]));
    }
    const box = seen.pad(0.05), [west, east] = [box.getWest(), Math.min(box.getEast(), box.getWest() + 360)];
    const [south, north] = [Math.max(-85, box.getSouth()), Math.min(85, box.getNorth())];
    const across = roundStep(east - west), up = roundStep(north - south);
    group.clearLayers();
    for (let lon = Math.ceil(west / across) * across; lon < east; lon += across) {
      const points = along(north, south).map((lat) => [lat, lon]);
      L.polyline(points, line).addTo(group);
      name(points, degrees(L.Util.wrapNum(lon, [-180, 180]), "EW"), "lon");
    }
    for (let lat = Math.ceil(south / up) * up; lat < north; lat += up) {
      const points = along(east, west).map((lon) => [lat, lon]);
      L.polyline(points, line).addTo(group);
      name(points, degrees(lat, "NS"), "lat");
    }
  });
}
