// Builds elements. Text only ever becomes text nodes, so a name or a label cannot turn into markup.

const SVG_TAGS = new Set(["svg", "g", "circle", "path", "text"]);
const shownStates = new WeakMap();
let toastTimer;

/** Attributes that start with `on` are listeners. Children that are false, null or empty are left out. */
export function el(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value === true) node.setAttribute(name, "");
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  node.append(...withoutEmpty(children));
  return node;
}

/** Rebuilds a node's children only if `state` has changed, and keeps the keyboard's focus at the same place. */
export function show(node, state, build) {
  const key = JSON.stringify(state);
  if (shownStates.get(node) === key) return;
  shownStates.set(node, key);
  const controls = () => [...node.querySelectorAll("a, button, select, input")];
  const focusIndex = controls().indexOf(document.activeElement);
  node.replaceChildren(...withoutEmpty([build(state)]));
  if (focusIndex < 0) return;
  const successor = controls()[focusIndex] ?? controls().at(-1);
  successor?.focus({ preventScroll: true });
}

/** `tools` go beside the title. `classes` can hold "first" or "last", which move the card on a phone. */
export function card({ title, tools = [], classes = "" }, ...children) {
  const header = el("header", {}, el("h2", {}, title), tools);
  return el("section", { class: `card ${classes}` }, header, ...children);
}

export function button(label, onclick, attributes = {}) {
  return el("button", { type: "button", onclick, ...attributes }, label);
}

export function quietButton(label, onclick, attributes = {}) {
  return button(label, onclick, { class: "quiet", ...attributes });
}

/** A select over `[value, text]` pairs. */
export function choice(options, chosen, onChoose, attributes = {}) {
  const items = options.map(([value, text]) => el("option", { selected: value === chosen }, text));
  const onchange = (event) => {
    const [value] = options[event.target.selectedIndex];
    onChoose(value);
  };
  return el("select", { ...attributes, onchange }, items);
}

export function checkbox(checked, onToggle, attributes = {}) {
  return el("input", { type: "checkbox", checked, onchange: (event) => onToggle(event.target.checked), ...attributes });
}

/** A field and its button. The field is emptied once `save` resolves to a true value. */
export function textEntry({ label, verb, maxlength }, save) {
  const input = el("input", {
    "aria-label": label,
    placeholder: label,
    maxlength,
    required: true,
    autocomplete: "off",
  });
  const onsubmit = async (event) => {
    event.preventDefault();
    const saved = await save(input.value);
    if (!saved) return;
    input.value = "";
    input.blur(); // so that the page's keys work again
    toast(`${label} saved.`);
  };
  return el("form", { class: "entry", onsubmit }, input, el("button", {}, verb));
}

export function table(headings, rows) {
  const heading = (text) => el("th", { scope: "col" }, text);
  const cell = (content) => el("td", {}, content);
  const row = (contents) => el("tr", {}, contents.map(cell));
  const head = el("thead", {}, el("tr", {}, headings.map(heading)));
  return el("table", {}, head, el("tbody", {}, rows.map(row)));
}

/** The address of a view. */
export function address(parameters) {
  return `#${new URLSearchParams(parameters)}`;
}

export function addressParameters() {
  return new URLSearchParams(location.hash.slice(1));
}

export function toast(message) {
  const node = document.getElementById("toast");
  const readingTimeMs = 3000 + 60 * message.length;
  node.textContent = message;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => node.replaceChildren(), readingTimeMs);
}

function withoutEmpty(children) {
  return children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");
}
