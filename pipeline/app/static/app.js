// The frame of the page: views, steps, the form, and the question that is kept in the address.

import { earthquake } from "./earthquake.js";
import { fire } from "./fire.js";
import { PaintedMap } from "./map.js";
import { hint, json, make, percent } from "./parts.js";
import { wildfire } from "./wildfire.js";

const VIEWS = {
  earthquake: ["Earthquake", earthquake],
  wildfire: ["Wildfire", wildfire],
  fire: ["Fire", fire],
};
const [form, panel, problem, steps] = ["form", "answer", "problem", "step"].map((id) => document.getElementById(id));
let [run, map, opening, pending] = [null, null, 0, 0];

function complain(text) {
  Object.assign(problem, { textContent: text, hidden: !text });
}

// Run a task, with the page marked as busy and a failure shown.
async function track(task) {
  document.body.setAttribute("aria-busy", ++pending > 0);
  try {
    await task();
  } catch (error) {
    complain(error.message);
  } finally {
    document.body.setAttribute("aria-busy", --pending > 0);
  }
}

const fields = () => [...form.elements].filter((field) => field.name && field.type !== "button");

function fill(values) {
  for (const field of fields()) {
    const value = values[field.name];
    if (value === undefined || value === null) continue;
    field.value = value !== "" && "percent" in field.dataset ? percent(value) : value;
  }
}

function question() {
  const valueOf = (field) => ("percent" in field.dataset ? Number((field.value / 100).toPrecision(14)) : field.value);
  const filled = fields().filter((field) => field.value !== "");
  return Object.fromEntries(filled.map((field) => [field.name, valueOf(field)]));
}

async function open(view, step, given = null) {
  const opened = ++opening;
  for (const tab of document.querySelectorAll("nav button")) tab.setAttribute("aria-current", tab.name === view);
  steps.replaceChildren(...run.views[view].map((name) => new Option(name, name, false, name === step)));
  steps.onchange = () => track(() => open(view, steps.value));
  map?.remove();
  map = null;
  form.replaceChildren();
  complain("");
  panel.replaceChildren(hint("Reading the step…"));
  history.replaceState(null, "", `#${new URLSearchParams({ view, step })}`);
  const about = await json(`page/${view}/about`, { step }).catch((error) => error);
  if (opened !== opening) return;
  panel.replaceChildren();
  if (about instanceof Error) throw about;

  form.append(document.getElementById(view).content.cloneNode(true));
  map = new PaintedMap(document.querySelector("main"), view, step, about.bounds, track);
  let turn = 0;
  const ask = () =>
    track(async () => {
      const [mine, wrong] = [++turn, fields().find((field) => !field.validity.valid)];
      const unplaced = [form.lon, form.lat].some((field) => field.value === "" && !field.validity.badInput);
      const asked = { step, ...question() };
      let answer = null;
      if (!wrong) answer = await json(`api/${view}`, asked).catch((error) => error);
      else if (!unplaced) answer = new Error(`${wrong.labels[0].firstChild.data.trim()}: ${wrong.validationMessage}`);
      if (mine !== turn || opened !== opening) return;
      const failed = answer instanceof Error;
      complain(failed ? answer.message : "");
      if (answer && !failed) history.replaceState(null, "", `#${new URLSearchParams({ view, ...asked })}`);
      // After a failure the old figures go too, or they would pass for the answer.
      panel.replaceChildren(...show(failed ? null : answer).filter(Boolean));
      map.redraw();
    });
  const show = VIEWS[view][1]({ about, form, map, ask, track, question: () => ({ step, ...question() }) });
  fill({ ...about.start, ...(given?.lon && { magnitude: "" }), ...given });
  form.onchange = ask;
  form.onsubmit = (event) => event.preventDefault();
  map.map.on("click", ({ latlng }) => {
    const { lat, lng } = latlng.wrap();
    fill({ lon: Number(lng.toFixed(map.decimals())), lat: Number(lat.toFixed(map.decimals())) });
    ask();
  });
  map.refresh();
  await ask();
}

async function openAddress() {
  const { view, step, ...given } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const offered = Object.keys(VIEWS).filter((name) => run.views[name].length);
  const chosen = offered.includes(view) ? view : offered[0];
  const known = chosen === view && (!step || run.views[view].includes(step));
  await open(chosen, (known && step) || run.views[chosen][0], known ? given : null);
  if (view && !known) complain("The address names a step that this run does not have, so its question was not asked.");
}

track(async () => {
  run = await json("api/run");
  document.title = `${run.name} · Perilmap`;
  document.getElementById("run").textContent = run.name;
  for (const [name, [label]] of Object.entries(VIEWS)) {
    const [first] = run.views[name];
    const title = first ? "" : `This run has no ${name} step`;
    const onclick = () => track(() => open(name, first));
    document.querySelector("nav").append(make("button", { name, title, onclick, disabled: !first }, label));
  }
  addEventListener("hashchange", () => track(openAddress));
  await openAddress();
});
