// The earthquake view. Like the others, it sets the map up and gives the function that shows an answer.

import {
  amount, colourOf, counted, digits, figures, heading, hint, json, key, longTable, make, percent, ramp, request, short,
  table, warnings,
} from "./parts.js";

const [LAND, BORDER, RING, UNTOUCHED] = ["#fbfbf9", "#6b778166", "#c2410c", "#9aa3ab"];

export function earthquake({ about, form, map, ask, track, question }) {
  const { currency, levels } = about;
  const inCurrency = currency ? `, ${currency}` : "";
  const themes = { loss: `Loss${inCurrency}`, claims: `Claims${inCurrency}` };
  Object.assign(themes, { ratio: "Loss, % of value", mmi: "Intensity, MMI" });
  const theme = make("select", { id: "theme", ariaLabel: "What the map shows" });
  theme.append(...Object.entries(themes).map(([name, label]) => new Option(label, name)));
  theme.onchange = () => (legend(), map.redraw());
  let [answer, unitAt, framed] = [null, new Map(), false];

  prepareForm(about, form, ask);
  const numeral = (mmi) => levels.find((level) => level.mmi === mmi).numeral;
  const nameOf = (i) => answer.units.name?.[i] || answer.units.id[i];
  const spotOf = (i) => [answer.drawing.lat[i], answer.drawing.lon[i]];

  function colour(i) {
    const { units, drawing } = answer;
    if (theme.value === "mmi") return levels.find((level) => level.mmi === units.mmi[i]).colour;
    const value = theme.value === "ratio" ? (100 * units.loss[i]) / units.value[i] : units[theme.value][i];
    return value > 0 ? colourOf(drawing.classes[theme.value], value) : null;
  }

  function legend() {
    if (!answer?.units_shaken) return map.legend.replaceChildren();
    const reached = levels.slice(0, answer.drawing.rings.length);
    const keys = theme.value === "mmi"
      ? reached.map((level) => key(level.colour, level.numeral)).reverse()
      : [...ramp(answer.drawing.classes[theme.value]), key(LAND, "None"), key(RING, "Reach of each MMI", "ring")];
    map.legend.replaceChildren(theme, ...keys);
  }

  map.describe = ({ row }) => {
    const i = unitAt.get(row);
    if (i === undefined) return null;
    const lines = ["value", "loss", "claims"].map((name) => `${name} ${short(answer.units[name][i], currency)}`);
    return [nameOf(i), `up to MMI ${numeral(answer.units.mmi[i])}`, ...lines].join("\n");
  };

  map.paint = (context) => {
    const outlined = map.marks.filter((mark) => mark.path);
    const radius = outlined.length ? 1.5 : map.marks.length > 2000 ? 2 : 4;
    for (const mark of map.marks) map.fill(mark, mark.path ? LAND : UNTOUCHED, mark.path ? 0 : radius / 2);
    const rings = (answer?.drawing.rings ?? []).map((ring) => map.path(ring));
    if (rings.length) {
      // Only the part of a unit that is shaken takes its colour.
      const shaken = outlined.filter((mark) => unitAt.has(mark.row));
      for (const [level, ring] of (theme.value === "mmi" ? rings : rings.slice(0, 1)).entries()) {
        context.save();
        context.clip(ring);
        for (const mark of shaken) {
          map.fill(mark, theme.value === "mmi" ? levels[level].colour : (colour(unitAt.get(mark.row)) ?? LAND));
        }
        context.restore();
      }
    }
    for (const mark of outlined) map.stroke(mark.path, BORDER, outlined.length > 1000 ? 0.4 : 0.7);
    if (!answer) return;
    const hasOutline = new Set(outlined.map((mark) => mark.row));
    for (let i = answer.drawing.row.length - 1; i >= 0; i--) {
      if (hasOutline.has(answer.drawing.row[i]) || !colour(i)) continue;
      map.fill(map.point(spotOf(i)), colour(i), radius);
      if (radius > 2) map.stroke(null, "#00000066", 0.6);
    }
    for (const ring of rings) map.cased(ring, RING, 1.2);
    map.pin(answer.drawing.centre);
    const name = (i) => {
      const at = map.point(spotOf(i)); // A large unit's own point can be far from its shaken part.
      if (!rings.length || !map.holds(rings[0], at)) return false;
      const rises = i < 3 ? [0, -17, 17] : [0]; // The costliest are often under the epicentre's cross.
      return [...rises, ...(i ? [] : [-34])].some((rise) => map.label(spotOf(i), nameOf(i).slice(0, 30), { rise }));
    };
    const count = answer.units.name ? Math.min(60, answer.units.id.length) : 0;
    let named = count && +name(0);
    for (const [i, ring] of answer.drawing.rings.entries()) {
      map.label(ring[0], levels[i].numeral, { colour: RING, weight: 700 });
    }
    for (let i = 1; i < count && named < 7; i++) named += name(i);
  };

  // It reads the form, which may have been edited since the last answer came.
  async function download(button) {
    if (!form.reportValidity()) return;
    button.disabled = true;
    try {
      const href = URL.createObjectURL(await (await request("api/earthquake.gpkg", question())).blob());
      make("a", { href, download: "earthquake.gpkg" }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    } finally {
      button.disabled = false;
    }
  }

  async function drawMany(button) {
    if (!form.reportValidity()) return;
    button.disabled = true;
    try {
      button.replaceWith(distribution(await json("api/earthquake/draws", question()), themes));
    } finally {
      button.disabled = false;
    }
  }

  return (given) => {
    answer = given;
    unitAt = new Map(answer?.drawing.row.map((row, i) => [row, i]));
    legend();
    if (!answer) return [];
    const { units, drawing } = answer;
    if (!framed && drawing.rings.length) map.show(L.latLngBounds(drawing.rings[0]).pad(0.08), 13);
    else if (!map.map.getBounds().contains(drawing.centre)) map.map.panTo(drawing.centre, { animate: false });
    framed = true;
    const button = make("button", { type: "button", id: "download" }, "Download as GeoPackage");
    button.onclick = () => track(() => download(button));
    const many = make("button", { type: "button", id: "draw-many" }, "Draw 1,000 earthquakes here");
    many.onclick = () => track(() => drawMany(many));
    const ringCells = (ring) => [
      numeral(ring.mmi), `${digits(ring.radius_km)} km`, short(ring.value), short(ring.loss), short(ring.claims),
    ];
    const unitCells = (i) => [
      make("button", { type: "button", title: units.id[i], onclick: () => map.map.panTo(spotOf(i)) }, nameOf(i)),
      numeral(units.mmi[i]), short(units.value[i]), short(units.loss[i]), short(units.claims[i]),
    ];
    const reached = answer.rings.filter((ring) => ring.radius_km > 0);
    return [
      figures([
        ["size", answer.magnitudes === "given" ? "Magnitude" : "Drawn", digits(answer.magnitude), answer.magnitude],
        ["loss", themes.loss, short(answer.loss), amount(answer.loss, currency)],
        ["claims", themes.claims, short(answer.claims), amount(answer.claims, currency)],
      ]),
      ...warnings(answer.warnings),
      button,
      many,
      heading("By ring"),
      table("rings", ["MMI", "Reach", "Value", "Loss", "Claims"], reached.map(ringCells)),
      heading(`By unit: ${amount(answer.units_damaged)} damaged of ${amount(answer.units_shaken)} shaken`),
      longTable("units", ["Unit", "Top MMI", "Whole value", "Loss", "Claims"], units.id.length, unitCells),
      answer.units_shaken > units.id.length &&
        hint(`The map has the costliest ${counted(units.id.length, "unit")}. The totals and the download have all.`),
      make("details", {}, make("summary", {}, "Assumptions"),
        make("ul", {}, ...answer.assumptions.map((text) => make("li", {}, text)))),
    ];
  };
}

// The figures of many draws, and a histogram of their losses and claims.
function distribution(drawn, themes) {
  const points = { Mean: "mean", Median: "p50", "95%": "p95", "99%": "p99", Largest: "max" };
  const cells = ([label, point]) =>
    [label, digits(drawn.magnitude[point]), short(drawn.loss[point]), short(drawn.claims[point])];
  const sizes = drawn.magnitudes === "given" ? "Only the damage varies; clear the magnitude to draw that too. " : "";
  return make("div", { id: "draws" },
    heading(`${counted(drawn.draws, "earthquake")} here`),
    table("spread", ["", "Magnitude", themes.loss, themes.claims], Object.entries(points).map(cells)),
    ...["loss", "claims"].flatMap((name) => histogram(drawn[name], themes[name])),
    hint(`${sizes}These are given that an earthquake happens here, and are not annual figures.`));
}

function histogram({ values, max }, label) {
  const paid = values.filter((value) => value > 0);
  const none = (100 * (values.length - paid.length)) / values.length;
  const title = hint(none ? `${label}: none in ${digits(none)}% of the draws` : label);
  if (!paid.length) return [title];
  const least = Math.max(Math.min(...paid), max / 1e4);
  const logarithmic = max > 20 * least;
  const scale = logarithmic ? Math.log : (value) => value;
  const counts = new Array(24).fill(0);
  for (const value of paid) {
    const along = (scale(Math.max(value, least)) - scale(least)) / (scale(max) - scale(least) || 1);
    counts[Math.min(counts.length - 1, Math.floor(along * counts.length))]++;
  }
  const bars = counts.map((count) => {
    const bar = make("i", { title: counted(count, "draw") });
    bar.style.height = `${(100 * count) / Math.max(...counts)}%`;
    return bar;
  });
  const ends = [`${short(least)} or less`, logarithmic ? "logarithmic scale" : "", short(max)];
  return [
    title,
    make("div", { className: "histogram", role: "img", ariaLabel: `Histogram: ${label}` }, ...bars),
    make("div", { className: "ends hint" }, ...ends.map((text) => make("span", {}, text))),
  ];
}

function prepareForm(about, form, ask) {
  for (const [name, [least, most]] of Object.entries(about.terms)) {
    const range = least === most ? percent(least) : `${percent(least)}–${percent(most)}`;
    Object.assign(form[name], { placeholder: `run: ${range}`, title: "Leave it blank for the run's own terms" });
  }
  if (!about.depth_matters) form.depth_km.parentElement.remove();
  form.model.append(...about.models.map((name) => new Option(name)));
  if (about.models.length < 2) form.model.parentElement.remove();
  const source = about.draws_from ?? (about.models.length && "the run's fitted model");
  form.magnitude.required = form.draw.disabled = !source;
  form.magnitude.placeholder = source ? "drawn" : "";
  form.draw.title = source ? `From ${source}, with the next seed` : "This run has no fitted model or hazard grid";
  form.draw.onclick = () => {
    if (form.seed.validity.valid) form.seed.value = (BigInt(form.seed.value) + 1n) % 10n ** 18n;
    form.magnitude.value = "";
    ask();
  };
}
