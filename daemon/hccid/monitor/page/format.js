// Numbers and column names as people read them.

const UNITS = { deg: "°", bar: " bar", j: " J", ms: " ms" };

/** A number with its unit, or a dash where there is none. */
export function number(value, decimals = 0, unit = "") {
  if (!Number.isFinite(value)) return "–";
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return value.toLocaleString("en", digits).replace("-", "−") + unit;
}

/** The name, unit and axis title of a cycle-table column such as "ca50_deg". */
export function quantity(column) {
  // Plotly reads titles as markup, so only letters and digits pass.
  const words = column.split(/[^a-z0-9]+/i);
  const unit = Object.hasOwn(UNITS, words.at(-1)) ? UNITS[words.pop()] : "";
  const name = words.join(" ").replace(/^(ca\d+|imep)/, (word) => word.toUpperCase());
  const axisUnit = /^CA\d/.test(name) ? "° after TDC" : unit.trim();
  return { column, name, unit, title: axisUnit ? `${name} (${axisUnit})` : name };
}
