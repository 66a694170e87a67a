"""From a slider's move to the redrawn page, in headless Chromium, which shares the cores with the server."""

from pathlib import Path

import numpy as np

from benchmarks.measuring import duration, print_table
from tests.browser import chromium, exploring, settle

SPECS = Path(__file__).parent.parent / "specs"
# The clock stops once the frame that holds both new plots has been laid out and painted.
MOVES = """async (name) => {
  const slider = document.querySelector(`[aria-label="${name} slider"]`);
  const times = [];
  for (let k = 0; k < 80; k++) {
    await new Promise((go) => setTimeout(go, 60));
    const drawn = new Promise((go) => document.getElementById("phase").once("plotly_react", go));
    const start = performance.now();
    slider.stepUp();
    slider.dispatchEvent(new Event("input"));
    await drawn;
    await new Promise((go) => requestAnimationFrame(() => setTimeout(go)));
    times.push(performance.now() - start);
  }
  return times.slice(20);
}"""


def main() -> None:
    rows = []
    with chromium() as browser:
        for spec, name in {"boarding_school": "beta", "predator_prey": "r", "age_seir": "beta"}.items():
            with exploring(SPECS / f"{spec}.epi") as address, browser.new_page() as page:
                page.goto(address)
                settle(page)
                times = np.quantile(page.evaluate(MOVES, name), [0.5, 0.9]) / 1000
                rows.append([spec, *map(duration, times)])
    print_table(["spec", "median", "nine in ten within"], rows)
