// Building elements and spelling amounts. Text only ever enters the page as text nodes.

export const byId = (id) => document.getElementById(id);

const theme = getComputedStyle(document.documentElement);
export const colour = (name) => theme.getPropertyValue(`--${name}`);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child != null));
  return made;
}

export const span = (className, text) => element("span", { className }, text);
export const badge = (state) => span(`badge ${state}`, state);

/** `columns` maps each heading to a function that gives a row's cell. */
export function table(rows, columns, { empty = "None.", onClick } = {}) {
  if (!rows.length) return element("p", { className: "muted" }, empty);
  const line = (row) => {
    const cells = Object.values(columns).map((cell) => element("td", {}, cell(row)));
    const onkeydown = (event) => event.key === "Enter" && (event.preventDefault(), onClick(row));
    const clickable = onClick && { tabIndex: 0, onclick: () => onClick(row), onkeydown };
    return element("tr", clickable, ...cells);
  };
  const headings = Object.keys(columns).map((heading) => element("th", {}, heading));
  return element(
    "table",
    {},
    element("thead", {}, element("tr", {}, ...headings)),
    element("tbody", {}, ...rows.map(line)),
  );
}

const scaled = (unit) => (value) => {
  if (value == null) return "–";
  const step = Math.max(0, Math.min(4, Math.floor(Math.log10(value) / 3)));
  const prefix = ["", "k", "M", "G", "T"][step];
  return `${Number((value / 1000 ** step).toPrecision(3))} ${prefix}${unit}`;
};
export const bytes = scaled("B");
export const rate = scaled("bit/s");
export const count = (value) => value?.toLocaleString("en") ?? "–";
export const percent = (share) => (Number.isFinite(share) ? `${(100 * share).toFixed(1)}%` : "–");

export function seconds(value) {
  if (value == null) return "–";
  const [scale, unit] = Math.abs(value) < 1 ? [1000, "ms"] : [1, "s"];
  return `${Number((scale * value).toPrecision(3))} ${unit}`;
}
