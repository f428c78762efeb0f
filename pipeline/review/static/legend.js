// The panel beside a map: where to look, the base map, and each layer's switch and legend.

function chooser(names, label, onChoice) {
  const select = element("select", "", ...names.map((name) => new Option(name)));
  select.setAttribute("aria-label", label);
  select.addEventListener("change", () => onChoice(select.selectedIndex));
  return select;
}

function swatch(entry, mark) {
  const made = element("span", `swatch ${mark}`, mark === "cross" ? "+" : "");
  made.style.color = css(entry.colour);
  made.style.borderColor = entry.edge[3] ? css(entry.edge) : "#0002";
  if (mark === "area" || mark === "dot") made.style.backgroundColor = css(entry.colour);
  else made.style.borderWidth = `${Math.max(1, entry.width * PIXELS_PER_MM)}px`;
  return made;
}

function entriesOf(layer) {
  const { entries, kind, mark, classes } = layer.look, present = new Set(classes);
  const listed = entries.filter((_, number) => kind !== "categories" || present.has(number));
  const lines = listed.map((entry) => {
    const sample = swatch(entry, mark);
    sample.style.opacity = layer.opacity ?? 1;
    return element("li", "", sample, element("span", "", entry.label));
  });
  const blank = (classes ?? []).filter((number) => number < 0).length;
  if (blank) lines.push(element("li", "quiet", `${numberText(blank)} with no value, not drawn`));
  if (kind === "ramp" && layer.look.codes.includes(0)) lines.push(element("li", "quiet", "Blank is no data"));
  if (classes?.length === 0) lines.push(element("li", "quiet", "No features"));
  return lines;
}

// A legend that repeats another is spelled out only once the reader has changed what is shown.
function layerPanel(layer, atlas) {
  const tick = Object.assign(element("input"), { type: "checkbox", checked: layer.shown });
  const title = element("span"), list = element("ul"), panel = element("div", "layer", element("label", "", tick, title));
  function show(touched) {
    title.textContent = layer.look.title;
    tick.checked = layer.shown;
    const folded = layer.repeats && !touched;
    list.replaceChildren(...(folded ? [element("li", "quiet", "Colours as above")] : entriesOf(layer)));
    panel.classList.toggle("off", !layer.shown);
  }
  function change(settings) {
    Object.assign(layer, settings);
    atlas.data.layers.forEach((other) => other.show(true));
    atlas.draw();
  }
  tick.addEventListener("change", () => {
    // Of two rasters on one grid only the top one could be seen, under both legends.
    for (const other of atlas.data.layers) if (layer.box && `${other.box}` === `${layer.box}`) other.shown = false;
    change({ shown: tick.checked });
  });
  if (layer.looks.length > 1) {
    const names = layer.looks.map((look) => look.name);
    panel.append(chooser(names, "Colour by", (number) => change({ look: layer.looks[number] })));
  }
  panel.dataset.layer = layer.name;
  panel.append(list);
  layer.show = show;
  show(false);
  return panel;
}

function fillLegend(legend, atlas) {
  // OpenStreetMap serves only pages that name themselves in a Referer, which a local file cannot.
  const offered = (name) => name !== "OpenStreetMap" || location.protocol.startsWith("http");
  const { views, layers } = atlas.data, bases = Object.keys(BASE_MAPS).filter(offered);
  const choice = (label, names, onChoice) => element("label", "choice", label, chooser(names, label, onChoice));
  if (views.length > 1) {
    legend.append(choice("Go to", views.map(([name]) => name), (number) => frame(atlas.map, views[number][1])));
  }
  const key = Object.assign(element("input"), { type: "text", placeholder: "Your CARTO key", hidden: true });
  let chosen = null;
  function openBase() {
    key.hidden = !chosen?.[1].includes("{key}");
    const address = chosen && chosen[1].replace("{key}", encodeURIComponent(key.value.trim()));
    atlas.open(chosen && (key.hidden || key.value.trim()) ? [chosen[0], address, chosen[2]] : null);
  }
  key.addEventListener("change", openBase);
  legend.append(
    choice("Base map", ["Offline", ...bases], (number) => ((chosen = BASE_MAPS[bases[number - 1]]), openBase())),
    key,
    element("p", "", "An online base map's provider sees where you look."),
    ...layers.map((layer) => layerPanel(layer, atlas)),
  );
}
