// The fire view.

import { amount, colourOf, counted, figures, heading, hint, json, key, longTable, make, ramp, short, table, warnings }
  from "./parts.js";

const CIRCLES = { gross: ["#d55e00", []], net: ["#882288", [7, 7]] };
const [HOT_SPOT, ACCEPTED, CANCELLED] = ["#3d4650", "#009e73", "#b3261e"];

export function fire({ about, form, map, ask, track, question }) {
  const { currency, radius_m: radius, hot_spots: hotSpots } = about;
  let [answer, book, done, sending] = [null, about.book, "", false];
  const bases = () => Object.keys(CIRCLES).filter((basis) => answer?.[basis]);
  const around = (circle) => map.show(L.latLngBounds(circle.outline).pad(1.2), 19);

  if (!about.asks_net) form.net.parentElement.remove();
  form.limit.placeholder = about.start.limit === null ? "none" : `run: ${amount(about.start.limit)}`;
  around(hotSpots[0]);
  map.describe = (mark) =>
    `${mark.id}\nsum insured ${amount(mark.value, currency)}\nwithin ${radius} m ${amount(mark.sum, currency)}`;

  map.paint = () => {
    const size = Math.min(map.marks.length > 8000 ? 2 : 4.5, Math.max(1.3, (map.map.getZoom() - 10) * 0.55));
    for (const mark of map.marks) {
      map.fill(mark, colourOf(about.classes, mark.sum), size);
      if (mark.path || size > 2) map.stroke(mark.path, "#1a1a1a88", 0.5);
    }
    for (const circle of hotSpots) map.cased(map.path(circle.outline), HOT_SPOT, 1);
    for (const basis of bases()) {
      const [colour, dashes] = CIRCLES[basis];
      const rim = map.path(answer.drawing[basis].outline);
      if (dashes.length) map.stroke(rim, colour, 2.5, dashes); // Often on the gross circle, which must show through.
      else map.cased(rim, colour, 2.5);
    }
    for (const spot of book.drawing.accepted) [["white", 6.5], [ACCEPTED, 5]].map((dot) => map.fill(map.point(spot), ...dot));
    for (const spot of book.drawing.cancelled) {
      const [{ x, y }, arm] = [map.point(spot), 5 * map.pixel];
      map.cased(new Path2D(`M${x - arm} ${y - arm}l${2 * arm} ${2 * arm}m0 ${-2 * arm}l${-2 * arm} ${2 * arm}`), CANCELLED, 2);
    }
    if (answer) map.pin(answer.drawing.risk);
    for (const basis of bases()) {
      const { outline } = answer.drawing[basis];
      const [at, rise] = basis === "gross" ? [0, 11] : [outline.length >> 1, -12];
      const text = `${answer.net ? `${basis} ` : ""}${short(answer[basis].value)}`;
      map.label(outline[at], text, { colour: CIRCLES[basis][0], weight: 700, rise });
    }
    for (const [i, circle] of hotSpots.entries()) {
      map.label(circle.outline[0], `#${i + 1}: ${short(circle.value)}`, { colour: HOT_SPOT, rise: 9 });
    }
  };

  function verdict(basis) {
    const { over_limit: over, headroom } = answer[basis];
    if (over === null) return null;
    const gap = amount(Math.abs(headroom), currency);
    const text = over ? `over the limit by ${gap}` : `within the limit, with ${gap} to spare`;
    const subject = answer.net ? `${title(basis)}:` : "It is";
    return make("p", { className: over ? "verdict over" : "verdict" }, `${subject} ${text}.`);
  }

  // An accepted risk leaves the form, or the next answer would count it twice.
  const change = (action, body) =>
    track(async () => {
      if (sending) return;
      sending = true;
      book = await json(`api/fire/${action}`, { step: question().step, ...body }, "POST").finally(() => (sending = false));
      done = `${book.id} is ${{ accept: "accepted", cancel: "cancelled", restore: "restored" }[action]}.`;
      if (action === "accept") [form.value, form.net].filter(Boolean).map((field, i) => (field.value = i ? "" : 0));
      await ask();
    });
  const action = (name, id) => make("button", { type: "button", onclick: () => change(name, { id }) }, title(name));

  function withId(name, label, placeholder, body) {
    const field = make("input", { id: `${name}-id`, placeholder, ariaLabel: placeholder });
    const onclick = () => change(name, { ...body, ...(field.value.trim() && { id: field.value }) });
    return make("div", { className: "change" }, field, make("button", { type: "button", id: name, onclick }, label));
  }

  function changes() {
    const rows = [
      ...book.accepted.map(({ id, value }) => [id, `+${amount(value)}`, action("cancel", id)]).reverse(),
      ...book.cancelled.map(({ id, value }) => [id, `−${amount(value)}`, action("restore", id)]).reverse(),
    ];
    return [
      heading("Changes since the run"),
      rows.length > 0 && longTable("changes", ["Risk", "Sum insured", ""], rows.length, (i) => rows[i], 5),
      withId("cancel", "Cancel this risk", "The id of a risk"),
      hint(`They are kept in ${book.file} and count in every answer. The map's colours and hot spots are the run's.`),
    ];
  }

  function details() {
    const { lon, lat, value, net } = question();
    const row = (label, cell) => [label, ...bases().map((basis) => cell(answer[basis]))];
    const { members, count } = answer.gross;
    const memberCells = (i) => [members.id[i], amount(members.value[i]), action("cancel", members.id[i])];
    return [
      figures(bases().map((basis) => [
        basis, `Worst ${radius} m circle${answer.net ? `, ${basis}` : ""}`, amount(answer[basis].value, currency),
      ])),
      ...bases().map(verdict),
      ...warnings(answer.warnings),
      answer.gross.proposed > 0 && withId("accept", "Accept this risk", "Its id, if it has one", { lon, lat, value, net }),
      heading("What it would hold"),
      table("circle", [currency ?? "", ...bases().map(title)], [
        row("The proposed risk", (circle) => amount(circle.proposed)),
        row("Risks already insured", (circle) => amount(circle.existing)),
        row("Their number", (circle) => amount(circle.count)),
        row("The run's maximum", (circle) => amount(circle.run_maximum)),
        row("A new maximum?", (circle) => (circle.value > circle.run_maximum ? "yes" : "no")),
      ]),
      about.treaties.length > 0 && hint(`Net of the run's treaties: ${about.treaties.join("; ")}.`),
      count > 0 && heading(`The ${counted(count, "risk")} in the ${answer.net ? "gross " : ""}circle`),
      count > 0 && longTable("members", ["Risk", "Sum insured", ""], members.id.length, memberCells, 5),
    ];
  }

  return (given) => {
    answer = given;
    if (answer && !map.map.getBounds().contains(answer.drawing.risk)) around(answer.drawing.gross);
    const circleKey = (basis) =>
      key(CIRCLES[basis][0], `Worst circle${answer.net ? `, ${basis}` : ""}`, basis === "net" ? "ring dashed" : "ring");
    map.legend.replaceChildren(
      make("b", {}, `Insured within ${radius} m of each risk${currency ? `, ${currency}` : ""}`),
      ...ramp(about.classes), ...bases().map(circleKey), key(HOT_SPOT, "The run's hot spots", "ring"),
      ...[[ACCEPTED, "accepted"], [CANCELLED, "cancelled"]].flatMap(([colour, kind]) => book[kind].length ? key(colour, title(kind)) : []),
    );
    const spotCells = (i) => [
      make("button", { type: "button", onclick: () => around(hotSpots[i]) }, `#${i + 1}`), amount(hotSpots[i].value),
    ];
    const said = done && make("p", { className: "verdict", id: "done" }, done);
    done = "";
    return [
      said,
      ...(answer ? details() : warnings([...about.warnings, ...book.warnings])),
      ...changes(),
      heading("The run's hot spots"),
      longTable("hot-spots", ["Go to", "Gross sum insured"], hotSpots.length, spotCells, 5),
      hotSpots.length > 1 && hint("Each leaves out the risks of those before it."),
    ];
  };
}

const title = (basis) => basis[0].toUpperCase() + basis.slice(1);
