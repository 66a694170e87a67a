// A slider and a number box for each control. `moved` holds what the user has set; the rest follows the spec.

import { byId, element } from "./elements.js";

export const moved = new Map();
const PLAIN_NUMBER = /^\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?\s*$/i;
let rows = new Map();

export function buildSliders({ controls, labels }, onChange, valueOf) {
  // A value that was edited in the spec beats the slider.
  const before = rows;
  const kept = controls.filter((each) => moved.has(each.key) && before.get(each.key).control.value === each.value);
  const values = kept.map((each) => [each.key, moved.get(each.key)]);
  moved.clear();
  values.forEach((pair) => moved.set(...pair));
  rows = new Map(controls.map((control, k) => [control.key, makeRow(control, `value-${k}`, onChange, valueOf)]));
  for (const [id, isInitial] of [["parameters", false], ["initial", true]]) {
    const own = [...rows.values()].filter((row) => row.control.isInitial === isInitial);
    byId(id).lastElementChild.replaceChildren(...own.flatMap((row, k) => {
      // The elements of an array share one label, above the first of them.
      const { name } = row.control;
      const isFirst = labels.has(name) && name !== own[k - 1]?.control.name;
      return [...(isFirst ? [element("span", { className: "words" }, labels.get(name))] : []), row.label, row.slider, row.box];
    }));
    byId(id).hidden = !own.length;
  }
  rows.forEach((row, key) => show(row, moved.get(key) ?? row.control.value));
}

function makeRow(control, id, onChange, valueOf) {
  const { key, least, most, step } = control;
  const row = {
    control,
    label: element("label", { htmlFor: id }, key),
    slider: element("input", { type: "range", min: least, max: most, step, ariaLabel: `${key} slider` }),
    // A box of the type `number` would drop the comma of 0,3 and the stroke of 1/4.
    box: element("input", { id, maxLength: 40, autocomplete: "off" }),
  };
  const take = (value, source) => {
    moved.set(key, value);
    show(row, value, source);
    onChange();
  };
  row.slider.addEventListener("input", () => take(row.slider.valueAsNumber, row.slider));
  row.box.addEventListener("input", () => PLAIN_NUMBER.test(row.box.value) && take(Number(row.box.value), row.box));
  // Half-typed numbers must not stretch the slider, and a box that is left empty goes back to the spec.
  row.box.addEventListener("change", async () => {
    const text = row.box.value;
    row.box.setCustomValidity("");
    if (PLAIN_NUMBER.test(text)) return show(row, Number(text));
    if (!text.trim()) {
      moved.delete(key);
      return onChange();
    }
    const { value, error } = await valueOf(key, text);
    if (row.box.value !== text) return;
    if (!error) return take(value);
    row.box.setCustomValidity(error);
    onChange();
  });
  return row;
}

function show(row, value, source = null) {
  const { slider, box, control } = row;
  row.label.classList.toggle("moved", moved.has(control.key));
  box.setCustomValidity("");
  if (source !== box) box.value = value === null ? "" : moved.has(control.key) ? value : +value.toPrecision(8);
  if (source === slider) return;
  if (!source) {
    slider.max = value > control.most ? 2 * value : control.most;
    slider.min = value < control.least ? control.step * Math.floor((2 * value) / control.step) : control.least;
  }
  slider.value = value ?? 0;
}

export function showPositions(positions) {
  rows.forEach((row, key) => {
    const isBeingTyped = (row.box === document.activeElement && row.box.value === "") || !row.box.validity.valid;
    if (!moved.has(key) && key in positions && !isBeingTyped) show(row, positions[key]);
  });
}

export const mistakes = () => [...rows.values()].map((row) => row.box.validationMessage).filter(Boolean);
