// Asks for a run whenever a control changes, and for the model whenever the spec is saved.

import { byId, element, fillChoices, say } from "./elements.js";
import { ask } from "./requests.js";
import { buildLegend, drawCurves, drawPlane, planeOf, showNumbers } from "./results.js";
import { buildSliders, mistakes, moved, showPositions } from "./sliders.js";

const OPTIONS = ["method", "until", "dt", "runs"];
const POLL_MILLISECONDS = 400;
const PATIENCE_MILLISECONDS = 250;
const page = Math.random().toString(36);

let model = null;
// The curves arrive ahead of the rest of their run.
let curves = null;
let run = null;
let pinned = null;
let edition = "";
// Each change takes a number. Only the answer to the last one that was sent is drawn.
let changes = 0;
let sent = 0;
let waitingSince = null;

function question() {
  const options = Object.fromEntries(OPTIONS.map((id) => [id, byId(id).value]));
  const axes = [byId("x-axis").value, byId("y-axis").value];
  return { ...options, page, moved: Object.fromEntries(moved), axes, window: planeOf(pinned, axes)?.ownWindow ?? null };
}

function describe(asked) {
  const values = Object.entries(asked.moved).map(([key, value]) => `${key} = ${value}`);
  return `${values.join(", ") || "the spec's values"}, by ${asked.method}`;
}

function changed() {
  changes += 1;
  document.body.classList.add("busy");
  byId("dt").parentElement.hidden = !model.withAStep.includes(byId("method").value);
  byId("runs").parentElement.hidden = !model.stochastic.includes(byId("method").value);
  send();
}

// A quick answer is awaited, so that a drag draws as it goes. A slow one is overtaken, and the server drops it.
async function send() {
  if (sent === changes || (waitingSince !== null && performance.now() - waitingSince < PATIENCE_MILLISECONDS)) return;
  const number = (sent = changes);
  const asked = question();
  waitingSince = performance.now();
  const answer = await ask("run", asked, (first) => number === sent && showCurves(first));
  if (number !== sent) return;
  waitingSince = null;
  send();
  say("run-error", [...mistakes(), answer.error ?? ""].join("\n\n").trim());
  showPositions(answer.positions ?? {});
  if (!answer.error) {
    run = { ...answer, description: describe(asked) };
    drawTheRest();
  }
  markIfStale();
  document.body.classList.toggle("busy", number !== changes);
}

function markIfStale() {
  document.body.classList.toggle("stale", !byId("run-error").hidden || !byId("spec-error").hidden);
}

function draw() {
  if (curves) showCurves(curves);
  if (run) drawTheRest();
}

function showCurves(latest) {
  curves = latest;
  drawCurves(model, curves, pinned, byId("log").checked);
}

function drawTheRest() {
  showNumbers(model, run, pinned);
  if (model.names.length > 1) drawPlane(model, run, pinned);
}

function adopt(next, keepsChoices) {
  const kept = (id, isSame) => (keepsChoices && model && isSame ? byId(id).value : null);
  const options = OPTIONS.map((id) => kept(id, model?.options[id] === next.options[id]) ?? next.options[id]);
  fillChoices("method", next.methods);
  OPTIONS.forEach((id, k) => (byId(id).value = options[k]));
  ["x-axis", "y-axis"].forEach((id, k) => fillChoices(id, next.names, kept(id, next.names.includes(byId(id).value)) ?? next.axes[k]));
  model = { ...next, labels: new Map(next.labels) };
  document.title = model.title;
  say("title", model.title);
  say("left-out", model.leftOut ? `${model.leftOut} more have no slider.` : "");
  byId("plane").hidden = model.names.length < 2;
  buildLegend(model, draw);
  buildSliders(model, changed, (key, text) => ask("number", { key, text }));
  changed();
}

let modelError = "";

async function watch() {
  const found = await ask("edition");
  const name = `${found.server} ${found.number}`;
  if (found.number && name !== edition) {
    const next = await ask("model");
    edition = name;
    modelError = next.error ?? "";
    if (pinned) pinned = { ...pinned, isOld: true };
    if (!next.error) adopt(next, true);
  }
  say("spec-error", found.error || modelError);
  document.querySelector("main").hidden = !model;
  markIfStale();
  setTimeout(watch, POLL_MILLISECONDS);
}

for (const id of [...OPTIONS, "x-axis", "y-axis"]) byId(id).addEventListener("change", changed);
byId("log").addEventListener("change", draw);
byId("restore").addEventListener("click", () => {
  moved.clear();
  adopt(model, false);
});
byId("pin").addEventListener("click", () => {
  pinned = pinned ? null : run;
  say("pin", pinned ? "Unpin" : "Pin this run");
  draw();
  // The plane shrinks back to the run that is left, and needs arrows for that window.
  if (!pinned) changed();
});
byId("download").addEventListener("click", async () => {
  const { csv, name, error } = await ask("csv", question());
  if (error) return say("run-error", error);
  const href = URL.createObjectURL(new Blob([csv], { type: "text/csv" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
});
setInterval(send, PATIENCE_MILLISECONDS);
watch();
