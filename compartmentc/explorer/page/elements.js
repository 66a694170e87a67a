// Text reaches the page only through these, so none of a spec's is ever read as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function say(id, text) {
  const place = byId(id);
  if (place.textContent !== text) place.textContent = text;
  place.hidden = !text;
}

export function fillChoices(id, names, chosen) {
  byId(id).replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
}

const format = new Intl.NumberFormat("en", { maximumSignificantDigits: 4, maximumFractionDigits: 0, roundingPriority: "morePrecision" });

export function brief(value) {
  if (value === null) return "none";
  const size = Math.abs(value);
  return size && (size < 1e-4 || size >= 1e12) ? value.toExponential(3) : format.format(value);
}
