// Draws a run: its curves, its phase plane and its numbers, beside those of a pinned run.

import { brief, byId, element, say } from "./elements.js";

const CONFIG = { responsive: true, displayModeBar: false, showTips: false };
const DASHES = ["solid", "dash", "dashdot"];
const FONT = { family: "system-ui, sans-serif", size: 13 };
// Plotly's own legends and margins would take a third of the time of each drawing.
const FRAME = { font: FONT, showlegend: false, dragmode: false, margin: { l: 62, r: 36, t: 8, b: 44, autoexpand: false } };
// A set angle and overflow spare Plotly from measuring each label.
const AXIS = { gridcolor: "#ececec", zerolinecolor: "#bbb", exponentformat: "SI", tickangle: 0, ticklabeloverflow: "allow" };
const STROKES = { solid: "solid", dash: "dashed", dashdot: "dotted" };

// Plotly reads a little markup in names, and placeholders in hover text.
const plain = (text) => text.replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const line = (x, y, style, more = {}) => ({ x, y, mode: "lines", line: { simplify: false, ...style }, hoverinfo: "skip", ...more });
const axis = (title, more = {}) => ({ ...AXIS, title: { text: plain(title) }, ...more });

function labelled(model, name, most) {
  const letters = [...(model.labels.get(name) ?? "")];
  return letters.length ? `${letters.slice(0, most).join("")}${letters.length > most ? "…" : ""} (${name})` : name;
}

// Curves that have to share a colour differ in their dashes.
function styleOf({ curveColours }, k) {
  const color = curveColours[k];
  return { color, dash: DASHES[curveColours.slice(0, k).filter((each) => each === color).length] };
}

function key({ color, dash }, text) {
  const stroke = element("span", { className: "stroke" });
  stroke.style.borderTop = `3px ${STROKES[dash]} ${color}`;
  return [stroke, text];
}

export function buildLegend(model, onChange) {
  const boxes = new Map([...byId("legend").children].map((label) => [label.firstChild.name, label.firstChild.checked]));
  const labels = model.names.map((name, k) => {
    // Variables are on another scale, so they start hidden.
    const box = element("input", { type: "checkbox", name, checked: boxes.get(name) ?? !model.variables.includes(name), ariaLabel: `show ${name}` });
    box.addEventListener("change", onChange);
    return element("label", {}, box, ...key(styleOf(model, k), labelled(model, name, 60)));
  });
  byId("legend").replaceChildren(...labels);
}

export function drawCurves(model, run, pinned, isLog) {
  const traces = [];
  model.names.forEach((name, k) => {
    const { color, dash } = styleOf(model, k);
    const now = run.series.find((each) => each.name === name);
    const then = pinned?.series.find((each) => each.name === name);
    if (!now || !byId("legend").children[k].firstChild.checked) return;
    if (now.band.length) {
      const floor = (values) => (isLog ? values.map((value) => Math.max(value, 0.5)) : values);
      traces.push(line(run.t, floor(now.band[0]), { width: 0 }));
      traces.push(line(run.t, floor(now.band[1]), { width: 0 }, { fill: "tonexty", fillcolor: `${color}26` }));
    }
    if (then) traces.push(line(pinned.t, then.values, { color, width: 1.5, dash: "dot" }));
    traces.push(line(run.t, now.values, { color, width: 2.5, dash }, { name: plain(name), hoverinfo: "all" }));
  });
  const hasDates = typeof run.t[0] === "string";
  const xaxis = axis(hasDates ? "date" : model.timeLabel, { type: hasDates ? "date" : "linear", fixedrange: true });
  // Dates are wide enough to collide on a phone.
  if (hasDates && byId("curves").clientWidth < 500) xaxis.nticks = 3;
  const yaxis = axis("", { type: isLog ? "log" : "linear", rangemode: "tozero", hoverformat: ",.5~r", fixedrange: true });
  if (isLog) yaxis.exponentformat = "power";
  return Plotly.react("curves", traces, { ...FRAME, xaxis, yaxis, hovermode: "x unified" }, CONFIG);
}

// As a trace, each arrow would be an element of its own.
function pathOf(x, y) {
  return x.map((_, k) => (x[k] === null || y[k] === null ? "" : `${k && x[k - 1] !== null ? "L" : "M"}${x[k]},${y[k]}`)).join("");
}

export const planeOf = (run, names) => (run?.plane?.names.join() === names.join() ? run.plane : null);

export function drawPlane(model, { plane, runs }, pinned) {
  byId("phase").hidden = !plane;
  say("about-plane", plane ? plane.note : "Choose two different axes.");
  if (!plane) return null;
  const [blue, ...others] = model.colours;
  const traces = [];
  const shapes = plane.arrows ? [{ type: "path", path: pathOf(...plane.arrows), layer: "below", line: { color: "#b4b4b4", width: 1 } }] : [];
  const keys = (plane.nullclines ?? []).flatMap((points, k) => {
    const style = { color: others[k], width: 1.7, dash: "dash" };
    traces.push(line(...points, style));
    return points[0].length ? [element("span", {}, ...key(style, `d${plane.names[k]}/dt = 0`))] : [];
  });
  byId("plane-legend").replaceChildren(element("span", {}, ...key({ color: blue, dash: "solid" }, "run, from its dot")), ...keys);
  const then = planeOf(pinned, plane.names);
  if (then) traces.push(line(...then.path, { color: blue, width: 1.5, dash: "dot" }));
  traces.push(line(...plane.path, { color: blue, width: runs > 1 ? 1 : 2.2 }, { name: "run" }));
  traces.push(line(...plane.start, {}, { mode: "markers", marker: { color: blue, size: 8 }, cliponaxis: false }));
  const [xaxis, yaxis] = plane.names.map((name, k) => axis(labelled(model, name, 30), { range: plane.window[k], showgrid: false }));
  return Plotly.react("phase", traces, { ...FRAME, xaxis, yaxis, shapes }, { ...CONFIG, staticPlot: true });
}

export function showNumbers(model, run, pinned) {
  byId("r0-line").hidden = run.r0 === null;
  say("r0", brief(run.r0));
  say("about-r0", run.r0 === null ? "" : run.r0Note);
  say("pinned-r0", pinned ? `pinned: ${brief(pinned.r0)}` : "");
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell, k) => element(k ? tag : "th", {}, cell)));
  const rows = run.series.map(({ name, peak, peakTime, peakDate, final }) => {
    const then = pinned?.series.find((each) => each.name === name);
    return row("td", [name, brief(peak), peakDate ?? brief(peakTime), brief(final), ...(pinned ? [then ? brief(then.peak) : ""] : [])]);
  });
  byId("summary").replaceChildren(row("th", ["", "peak", "at", "final", ...(pinned ? ["pinned peak"] : [])]), ...rows);
  say("about-runs", run.runs > 1 ? `Medians of ${brief(run.runs)} runs with seed ${run.seed}. A band holds 95% of them.` : "");
  say("about-pin", pinned ? `The dotted run is pinned: ${pinned.description}${pinned.isOld ? ", before the spec was last saved" : ""}.` : "");
  say("warnings", [...model.warnings, ...run.warnings].join("\n\n"));
}
