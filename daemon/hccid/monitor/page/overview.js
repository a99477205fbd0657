// The top of the page: source, link, readouts and alarms.

import { number } from "./format.js";

const SOURCES = {
  virtual: "Simulated engine: not measured data",
  replay: "Replayed file: not a running engine",
  playback: "Playback through the driver: not a running engine",
};
const LINKS = {
  live: "Live",
  stale: "Stale: no new data",
  lost: "Stale: reconnecting",
};

const element = (id) => document.getElementById(id);

export function showSource({ source, target }) {
  element("source").textContent = SOURCES[source] ?? "";
  element("source").hidden = !SOURCES[source];
  element("no-model").hidden = Boolean(target);
  document.body.classList.toggle("no-model", !target);
  document.title = `hccid (${source})`;
}

export function showLink(state) {
  if (document.body.dataset.link === state) return;
  document.body.dataset.link = state;
  element("link").textContent = LINKS[state];
}

export function showStatus(status, budgetUs) {
  const { p50, p999, max } = status.latency_us ?? {};
  readout("sync", {
    value: { true: "In sync", false: "No sync" }[status.synced] ?? "–",
    note: `${number(status.lost_samples)} samples lost`,
    good: status.synced,
  });
  readout("speed", {
    value: number(status.speed_rpm, 0, " rpm"),
    note: `${number(status.cycles)} cycles`,
  });
  readout("latency", {
    value: `${number(p999)} of ${number(budgetUs, 0, " µs")}`,
    note: `median ${number(p50)}, worst ${number(max)}`,
    good: Number.isFinite(p999) ? p999 <= budgetUs : undefined,
  });
  readout("late", {
    value: number(status.late_events),
    note: `of ${number(status.events)}`,
  });
  showAlarms(status.alarms ?? []);
}

function readout(id, { value, note, good }) {
  element(id).querySelector(".value").textContent = value;
  element(id).querySelector(".note").textContent = note;
  element(id).dataset.good = good ?? "";
}

function showAlarms(alarms) {
  const list = element("alarms");
  // A screen reader announces the list each time that it is rebuilt.
  if (list.textContent === alarms.join("")) return;
  const item = (textContent) => Object.assign(document.createElement("li"), { textContent });
  list.replaceChildren(...alarms.map(item));
}
