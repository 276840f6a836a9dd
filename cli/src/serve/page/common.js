// What all parts of the page use. Data only ever becomes text nodes: no markup, and no links.

/**
 * A term, as `page_answers.rs` gives it.
 * @typedef {{text: string, node?: ?string, label?: ?string, start?: Cell, steps?: Step[]}} Cell
 * @typedef {{to: Cell, predicate: ?string, reifier: ?string, isBackward: boolean}} Step
 */

/** The elements that have an id. */
export const page = Object.fromEntries([...document.querySelectorAll("[id]")].map((element) => [element.id, element]));

/** @type {(name: string, properties: Object, ...children: (Node | string)[]) => HTMLElement} */
export function html(name, properties, ...children) {
  const element = Object.assign(document.createElement(name), properties);
  element.append(...children);
  return element;
}

/** @type {(element: HTMLElement, ...content: (Node | string)[]) => void} */
export function show(element, ...content) {
  element.replaceChildren(...content);
  element.hidden = content.length === 0;
}

/** @type {(address: string, options: RequestInit) => Promise<Response>} */
export async function post(address, options) {
  const response = await fetch(address, { method: "POST", ...options });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

/** @type {(request: Object, signal?: AbortSignal) => Promise<any>} */
export async function ask(request, signal) {
  const body = JSON.stringify(request, (_, value) => value?.toWellFormed?.() ?? value);
  return (await post("page/ask", { headers: { "Content-Type": "application/json" }, body, signal })).json();
}

/** @type {(name: string, content: Blob) => void} */
export function saveAs(name, content) {
  const href = URL.createObjectURL(content);
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/** @type {(error: Error) => void} */
export function showError({ message, name }) {
  show(page.error, name === "TypeError" ? "error: the server has not answered in full; it may have ended" : message);
}

/** @type {(count: number) => string} */
export const counted = (count) => count.toLocaleString("en");
