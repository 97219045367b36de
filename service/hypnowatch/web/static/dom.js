// Builds elements. Text only ever becomes text nodes, so a name or a label cannot turn into markup.

export function el(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

const shown = new WeakMap();

/** Rebuilds a node's children only if `state` has changed, so that focus and selection survive a refresh. */
export function show(node, state, build) {
  const key = JSON.stringify(state);
  if (shown.get(node) === key) return;
  shown.set(node, key);
  node.replaceChildren(...[build(state)].flat().filter((child) => child != null && child !== false));
}

export function card(title, ...children) {
  return el("section", { class: "card" }, el("h2", {}, title), ...children);
}
