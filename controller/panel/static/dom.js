// Small helpers. Text only ever enters the page as text, never as markup.

export const $ = (selector, within = document) => within.querySelector(selector);
export const all = (selector, within = document) => [...within.querySelectorAll(selector)];

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== null && value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const drawnFrom = new WeakMap();

/** Rebuild a node's children only when `data` changes, so that a press in progress is not lost. */
export function redraw(node, data, draw) {
  const signature = JSON.stringify([document.documentElement.lang, data]);
  if (drawnFrom.get(node) === signature) return;
  drawnFrom.set(node, signature);
  const focused = node.contains(document.activeElement) && document.activeElement.dataset.key;
  node.replaceChildren(...[draw()].flat().filter(Boolean));
  if (focused) all("[data-key]", node).find((child) => child.dataset.key === focused)?.focus();
}
