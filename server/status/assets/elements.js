// The page builds every node through these. Strings become text nodes, so nothing that a user named is ever markup.

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const muted = (text, more = "") => html("span", { class: `muted ${more}` }, text);

/** A bar under a list's item, as long as its share of the row. */
export function shareBar(share) {
  const bar = html("span", { class: "share whole-row" });
  bar.style.width = `${100 * share}%`;
  return bar;
}

export const byId = (id) => document.getElementById(id);

/** Replaces an element's children if they differ. The focus goes back to the element that has the same id. */
export function show(id, children = []) {
  const parent = byId(id);
  const old = [...parent.childNodes];
  if (old.length === children.length && old.every((node, index) => node.isEqualNode(children[index]))) return;
  const focused = parent.contains(document.activeElement) ? document.activeElement.id : "";
  parent.replaceChildren(...children);
  byId(focused)?.focus({ preventScroll: true });
}

/** Shows a sentence, or hides the element if there is none. A screen reader hears an alert again only if it changed. */
export function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
  byId(id).hidden = text === "";
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
