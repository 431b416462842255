// Builds elements. Strings only ever become text nodes, so no name can become markup.

export const byId = (id) => document.getElementById(id);

const shown = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...shown(children));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replace what has changed among an element's children, and keep the keyboard's place. */
export function fill(parent, ...children) {
  const buttons = () => [...parent.querySelectorAll("button")];
  const focused = buttons().indexOf(document.activeElement);
  patch(
    parent,
    shown(children).map((child) => (child instanceof Node ? child : new Text(child))),
  );
  if (focused >= 0) buttons()[focused]?.focus({ preventScroll: true });
}

/** Elements stay where they can, since a click is lost if its target is replaced under it. */
function patch(parent, fresh) {
  const old = [...parent.childNodes];
  fresh.forEach((node, i) => {
    if (!old[i]) parent.append(node);
    else if (old[i].isEqualNode(node)) return;
    else if (isSameThing(old[i], node)) patch(old[i], [...node.childNodes]);
    else old[i].replaceWith(node);
  });
  old.slice(fresh.length).forEach((node) => node.remove());
}

/** A button keeps its handler, so only a `data-key` can vouch that it means what it did. */
const isSameThing = (a, b) =>
  a.cloneNode().isEqualNode(b.cloneNode()) && !a.matches("button:not([data-key])");
