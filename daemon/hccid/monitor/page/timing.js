// The plot of measured and predicted values over cycles.

const MIN_SPAN = { "°": 10 }; // or a steady engine's scatter would fill the plot
const CONFIG = { staticPlot: true };

/** Draws the last `width` cycles. Colours come from the element's style. */
export function plotTiming(element, cycles, quantity, width) {
  const style = getComputedStyle(element);
  const colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const rows = withGaps(cycles);
  const x = rows.map((row) => row.cycle);
  const column = (name) => rows.map((row) => row[name] ?? null);
  const misfires = rows.filter((row) => row.status === "misfire").map((row) => row.cycle);

  const traces = [
    { ...band(rows), mode: "none", fill: "toself", fillcolor: `${colour("cylinder")}2e` },
    { x, y: column("predicted"), mode: "lines", line: { color: colour("text"), width: 1 } },
    {
      x,
      y: column(quantity.column),
      mode: "lines+markers",
      line: { color: colour("cylinder"), width: 1.5 },
      marker: { size: 4 },
    },
    {
      x: misfires,
      y: misfires.map(() => 0.96),
      cliponaxis: false,
      yaxis: "y2",
      mode: "markers",
      marker: { symbol: "x", size: 9, color: colour("bad") },
    },
  ];

  const last = Math.max(x.at(-1) ?? 0, width);
  const axis = (text, range) => ({
    title: { text, standoff: 6 },
    range,
    gridcolor: colour("rule"),
    zeroline: false,
  });
  const shown = [...column(quantity.column), ...column("predicted")];
  const layout = {
    xaxis: { ...axis("Cycle", [last - width, last + 1]), tickformat: ",d", nticks: 6 },
    yaxis: axis(quantity.title, range(shown, MIN_SPAN[quantity.unit] ?? 0.1)),
    yaxis2: { overlaying: "y", range: [0, 1], visible: false },
    font: { family: style.fontFamily, size: 12, color: colour("muted") },
    margin: { l: 48, r: 8, t: 4, b: 40 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
  };
  Plotly.react(element, traces, layout, CONFIG);
}

// An empty row breaks the lines where cycles are missing, as after a loss of sync.
function withGaps(cycles) {
  return cycles.flatMap((row, index) =>
    row.cycle > cycles[index - 1]?.cycle + 1 ? [{ cycle: row.cycle - 1 }, row] : [row],
  );
}

// An outline for each unbroken run, because a fill between two lines would bridge the gaps.
function band(rows) {
  const runs = [[]];
  for (const row of rows) {
    if (Number.isFinite(row.low) && Number.isFinite(row.high)) runs.at(-1).push(row);
    else if (runs.at(-1).length) runs.push([]);
  }
  const points = runs.flatMap((run) => [
    ...run.map((row) => [row.cycle, row.low]),
    ...run.map((row) => [row.cycle, row.high]).reverse(),
    [null, null],
  ]);
  return { x: points.map(([x]) => x), y: points.map(([, y]) => y) };
}

// In whole steps, so that the axis does not twitch with every cycle.
function range(values, minSpan) {
  const finite = values.filter(Number.isFinite);
  if (!finite.length) return [0, minSpan];
  const [low, high] = [Math.min(...finite), Math.max(...finite)];
  const [middle, half] = [(low + high) / 2, Math.max(1.2 * (high - low), minSpan) / 2];
  const step = minSpan / 4;
  return [Math.floor((middle - half) / step) * step, Math.ceil((middle + half) / step) * step];
}
