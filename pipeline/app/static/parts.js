// Requests, numbers and the pieces of the side panel. Text enters the page only as text nodes.

export async function request(path, parameters = {}, method = "GET") {
  const sent = { method, headers: { "Content-Type": "application/json" }, body: JSON.stringify(parameters) };
  let response;
  try {
    // Under the page's own policy on referrers, a browser may hide the origin that the server checks.
    if (method === "POST") response = await fetch(path, { ...sent, referrerPolicy: "same-origin" });
    else response = await fetch(`${path}?${new URLSearchParams(parameters)}`);
  } catch {
    throw new Error("The app does not answer. Start `perilmap serve` again.");
  }
  if (response.ok) return response;
  const refusal = await response.json().catch(() => ({}));
  throw new Error(refusal.error ?? "This is a fault in Perilmap. Please report it with the lines in its terminal.");
}

export const json = async (...asked) => (await request(...asked)).json();

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child || child === 0));
  return element;
}

const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);
export const digits = (value, most = 3) => value.toLocaleString("en", { maximumSignificantDigits: most });

// These two write numbers as the command line does.
export function amount(value, unit) {
  const cents = value.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
  return withUnit(value && Math.abs(value) < 1 ? digits(value) : cents.replace(/\.00$/, ""), unit);
}

export function short(value, unit) {
  const rough = Number(value.toPrecision(3));
  const [size, suffix] = [[1e12, "tn"], [1e9, "bn"], [1e6, "M"]].find(([size]) => rough >= size) ?? [];
  if (value >= 1e6) return withUnit(digits(rough / size) + suffix, unit);
  return withUnit(value >= 100 ? Math.round(value).toLocaleString("en") : digits(value), unit);
}

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
export const percent = (share) => Number((100 * share).toPrecision(12));
export const hint = (text) => make("p", { className: "hint" }, text);
export const heading = (text) => make("h2", {}, text);
export const warnings = (texts) => texts.map((text) => make("p", { className: "warning" }, text));

// Each entry is an id, a label, the figure, and perhaps the figure in full.
export function figures(entries) {
  const pair = ([id, label, text, title = ""]) =>
    make("div", {}, make("dt", {}, label), make("dd", { id, title }, text));
  return make("dl", { className: "figures" }, ...entries.map(pair));
}

export function table(id, heads, rows) {
  const line = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, cell)));
  const body = make("tbody", {}, ...rows.map((cells) => line("td", cells)));
  return make("table", { id }, make("thead", {}, line("th", heads)), body);
}

// A table of the first of `count` rows, which grows on request.
export function longTable(id, heads, count, cellsOf, shown = 10) {
  const rows = Array.from({ length: Math.min(count, shown) }, (_, i) => cellsOf(i));
  const onclick = () => whole.replaceWith(longTable(id, heads, count, cellsOf, shown + 100));
  const more = make("p", { className: "hint" }, `${shown} of ${count.toLocaleString("en")}. `);
  more.append(make("button", { type: "button", onclick }, "Show more"));
  const whole = make("div", {}, table(id, heads, rows), count > shown && more);
  return whole;
}

export function colourOf({ breaks, colours }, value) {
  const above = breaks.findIndex((edge, i) => i > 0 && value <= edge);
  return colours[above < 0 ? colours.length - 1 : above - 1];
}

// A line of a legend. `kind` is nothing for a fill, or "ring", or "ring dashed".
export function key(colour, text, kind = "") {
  const mark = make("i", { className: kind });
  mark.style[kind ? "color" : "background"] = colour;
  return make("div", {}, mark, text);
}

export function ramp({ breaks, colours }, write = short) {
  return colours.map((colour, i) => key(colour, `${write(breaks[i])} – ${write(breaks[i + 1])}`)).reverse();
}
