// Builds elements. Text only ever becomes text nodes, so a name or a label cannot turn into markup.

const SVG_TAGS = new Set(["svg", "g", "circle", "path", "text"]);
const shown = new WeakMap();
let toastTimer;

export function el(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

/** Rebuilds a node's children only if `state` has changed, and keeps the keyboard's place among them. */
export function show(node, state, build) {
  const key = JSON.stringify(state);
  if (shown.get(node) === key) return;
  shown.set(node, key);
  const controls = () => [...node.querySelectorAll("a, button, select, input")];
  const focused = controls().indexOf(document.activeElement);
  node.replaceChildren(...present([build(state)]));
  if (focused >= 0) (controls()[focused] ?? controls().at(-1))?.focus({ preventScroll: true });
}

/** `tools` go beside the title. `order` is "first" or "last" to move the card on a phone. */
export function card({ title, tools = [], order = "" }, ...children) {
  return el("section", { class: `card ${order}` }, el("header", {}, el("h2", {}, title), tools), ...children);
}

export function button(label, onclick, attributes = {}) {
  return el("button", { type: "button", onclick, ...attributes }, label);
}

/** A select over `[value, text]` pairs. */
export function choice(options, chosen, onchoose, attributes = {}) {
  const items = options.map(([value, text]) => el("option", { selected: value === chosen }, text));
  return el("select", { ...attributes, onchange: (event) => onchoose(options[event.target.selectedIndex][0]) }, items);
}

export function table(headings, rows) {
  const head = el("thead", {}, el("tr", {}, headings.map((text) => el("th", { scope: "col" }, text))));
  return el("table", {}, head, el("tbody", {}, rows.map((cells) => el("tr", {}, cells.map((cell) => el("td", {}, cell))))));
}

export function address(parameters) {
  return `#${new URLSearchParams(parameters)}`;
}

export function toast(message) {
  const node = document.getElementById("toast");
  node.textContent = message;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (node.textContent = ""), 3000 + 60 * message.length);
}

function present(children) {
  return children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");
}
