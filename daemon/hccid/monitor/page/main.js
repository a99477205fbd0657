// Joins the stream to the page.

import { Cylinder } from "./cylinder.js";
import { quantity } from "./format.js";
import { showLink, showSource, showStatus } from "./overview.js";
import { follow } from "./stream.js";

const REDRAW_MS = 200;

const cards = document.getElementById("cylinders");
let cylinders = [];
let budgetUs;

const handlers = {
  // Every connection starts with this, and the daemon may have restarted since the last.
  hello(hello) {
    budgetUs = hello.budget_us;
    showSource(hello);
    showStatus({}, budgetUs);
    cylinders.forEach((cylinder) => cylinder.remove());
    const plotted = quantity(hello.target ?? "ca50_deg");
    cylinders = Array.from(
      { length: hello.cylinders },
      (_, index) => new Cylinder(index + 1, plotted, cards),
    );
  },
  cycle(cycle) {
    cylinders[cycle.cylinder - 1]?.add(cycle);
  },
  status(status) {
    showStatus(status, budgetUs);
    for (const score of status.cylinders ?? []) cylinders[score.cylinder - 1]?.showScore(score);
  },
};

// A hidden tab gets no animation frames, so it draws nothing and nothing piles up.
function draw() {
  setTimeout(() => requestAnimationFrame(draw), REDRAW_MS);
  cylinders.forEach((cylinder) => cylinder.draw());
}

function redraw() {
  for (const cylinder of cylinders) {
    cylinder.invalidate();
    cylinder.draw();
  }
}

new ResizeObserver(redraw).observe(cards);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
follow((message) => handlers[message.type]?.(message), showLink);
draw();
