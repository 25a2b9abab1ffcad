// Builds elements. Text is only ever added as text, so a name cannot become markup.

export const byId = (id) => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child != null && child !== false));
  return element;
}

// Replaces the children unless they would look the same. A control with an id keeps the focus.
export function fill(parent, children) {
  const same =
    parent.children.length === children.length &&
    children.every((child, at) => child.isEqualNode(parent.children[at]));
  if (same) return;
  const focused = parent.contains(document.activeElement) && document.activeElement.id;
  parent.replaceChildren(...children);
  if (focused) (byId(focused) ?? parent.closest("[tabindex]"))?.focus({ preventScroll: true });
}

export const count = (number) => Math.round(number).toLocaleString("en");

export function duration(seconds) {
  const whole = Math.round(Math.abs(seconds));
  if (whole < 120) return `${whole} s`;
  return whole < 7200 ? `${Math.round(whole / 60)} min` : `${Math.round(whole / 3600)} h`;
}
