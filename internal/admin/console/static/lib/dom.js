// Builds elements. Strings always become text, never markup.

const present = (children) =>
  children.flat(Infinity).filter((c) => c !== null && c !== undefined && c !== false && c !== '');

function build(element, classes, args) {
  element.classList.add(...classes);
  const attributes = args[0]?.constructor === Object ? args.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith('on')) element.addEventListener(name.slice(2), value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : value);
  }
  element.append(...present(args));
  return element;
}

/** h('a.button', {href}, 'text'): the attributes may be left out. */
export function h(selector, ...args) {
  const [tag, ...classes] = selector.split('.');
  return build(document.createElement(tag), classes, args);
}

export function svg(selector, ...args) {
  const [tag, ...classes] = selector.split('.');
  return build(document.createElementNS('http://www.w3.org/2000/svg', tag), classes, args);
}

export function fill(element, ...children) {
  element.replaceChildren(...present(children));
  return element;
}

const controls = (element) => [...element.querySelectorAll('a, button, [tabindex]')];

/** Like fill, for updates that nobody asked for: it keeps focus, scrolling and selected text. */
export function refill(element, ...children) {
  const selection = getSelection();
  const fresh = fill(element.cloneNode(), children);
  if (fresh.isEqualNode(element) || (!selection.isCollapsed && element.contains(selection.anchorNode))) return;
  const focused = controls(element).indexOf(document.activeElement);
  const offsets = [...element.querySelectorAll('.scroll')].map((box) => box.scrollLeft);
  element.replaceChildren(...fresh.childNodes);
  element.querySelectorAll('.scroll').forEach((box, i) => {
    box.scrollLeft = offsets[i] ?? 0;
  });
  controls(element)[focused]?.focus({ preventScroll: true });
}

let lastID = 0;

export function uniqueID() {
  lastID++;
  return `id-${lastID}`;
}
