// The wildfire view.

import { INK } from "./map.js";
import { amount, digits, figures, hint, key, make, percent, ramp, warnings } from "./parts.js";

const NO_DATA = "#ececec";

export function wildfire({ about, form, map }) {
  let answer = null;
  map.wants = { picture: true, places: about.outlined };
  form.damage_ratio.placeholder = `run: ${percent(about.start.damage_ratio)}`;
  map.legend.append(
    make("b", {}, `Annual ${about.quantity} in a cell`),
    ...ramp(about.classes, (share) => `${digits(100 * share)}%`),
    key(NO_DATA, "No data"),
  );

  map.paint = (context) => {
    context.drawImage(map.picture, 0, 0);
    for (const mark of map.marks) if (mark.path) map.stroke(mark.path, INK, 1);
    if (!answer) return;
    map.pin(answer.drawing.spot);
    const text = answer.probability === null ? "no data" : `${digits(100 * answer.probability)}%`;
    map.label(answer.drawing.spot, text, { weight: 700, rise: 19 });
  };

  return (given) => {
    answer = given;
    if (!answer) return warnings(about.warnings);
    if (!map.map.getBounds().contains(answer.drawing.spot)) map.map.panTo(answer.drawing.spot, { animate: false });
    const { probability, premium, currency } = answer;
    if (probability === null) return warnings(answer.warnings);
    const often = probability > 0 ? `, or once in ${digits(1 / probability)} years` : "";
    return [
      figures([
        ["probability", "Probability a year", `${digits(100 * probability)}%`, probability],
        ["premium", "Pure premium a year", amount(premium, currency), premium],
      ]),
      ...warnings(answer.warnings),
      hint(
        `The ${about.quantity} in this cell, which is ${digits(about.cell_km, 2)} km from north to south,` +
          ` is ${digits(probability)} a year${often}.`,
      ),
      hint(
        `The premium is that times ${amount(answer.value, currency)}, times a damage ratio of` +
          ` ${percent(answer.damage_ratio)}%. It has no expenses or margin, and no spread from other cells.`,
      ),
    ];
  };
}
