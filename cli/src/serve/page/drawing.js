// Routes as one graph, in columns from left to right.

const [ROW, GAP, HEIGHT, LETTER, MOST_LETTERS] = [62, 96, 28, 7.9, 28];
export const MOST_NODES = 150;

/**
 * @param {string} name
 * @param {Object<string, string | number>} attributes
 * @param {...(Node | string)} children
 * @returns {SVGElement}
 */
function svg(name, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children);
  return element;
}

/** @type {(text: string) => string} */
const clipped = (text) => (text.length > MOST_LETTERS ? `${text.slice(0, MOST_LETTERS - 1)}…` : text);

/**
 * @param {{start: string, steps: import("./terms.js").Step[]}[]} routes
 * @param {(term: string) => string} name
 * @returns {?SVGElement} nothing if there are too many nodes
 */
export function draw(routes, name) {
  const [nodes, edges] = [new Map(), new Map()];
  for (const { start, steps } of routes) {
    const terms = [start, ...steps.map((step) => step.to)];
    // A node stands at the latest place at which any route first meets it.
    [...new Set(terms)].forEach((term, place, all) => {
      const node = nodes.get(term) ?? { label: clipped(name(term)), title: name(term), place, after: all[place - 1] };
      nodes.set(term, { ...node, place: Math.max(node.place, place), isEnd: node.isEnd || term === start || term === terms.at(-1) });
    });
    if (nodes.size > MOST_NODES) return null;
    for (const { from, to, predicate, reifier, backward } of steps) {
      const ends = backward ? [to, from] : [from, to];
      edges.set(JSON.stringify([ends, predicate, reifier]), { ends, predicate });
    }
  }
  const places = [...new Set([...nodes.values()].map((node) => node.place))].sort((a, b) => a - b);
  const columns = places.map((place) => [...nodes.values()].filter((node) => node.place === place));
  const height = ROW * (Math.max(...columns.map((column) => column.length)) + 1.2);
  let left = 10;
  columns.forEach((column, number) => {
    // In the order of the nodes that lead to them, so that few edges cross.
    column.sort((a, b) => (nodes.get(a.after)?.y ?? 0) - (nodes.get(b.after)?.y ?? 0));
    const widest = Math.max(...column.map((node) => (node.width = node.label.length * LETTER + 20)));
    column.forEach((node, row) => Object.assign(node, { column: number, x: left + widest / 2, y: height / 2 + ROW * (row - (column.length - 1) / 2) }));
    left += widest + GAP;
  });
  const arrow = { id: "arrow", viewBox: "0 0 10 10", refX: 10, refY: 5, markerWidth: 8, markerHeight: 8, orient: "auto" };
  const picture = svg("svg", { width: left - GAP + 10, height, role: "img", "aria-label": "The routes" }, svg("marker", arrow, svg("path", { d: "M0 0L10 5L0 10z" })));
  const parallel = new Map();
  for (const { ends, predicate } of edges.values()) {
    const pair = JSON.stringify([...ends].sort());
    parallel.set(pair, (parallel.get(pair) ?? -1) + 1);
    picture.append(...edge(nodes.get(ends[0]), nodes.get(ends[1]), parallel.get(pair), predicate && clipped(name(predicate))));
  }
  for (const { x, y, width, label, title, isEnd } of nodes.values()) {
    const box = svg("rect", { x: x - width / 2, y: y - HEIGHT / 2, width, height: HEIGHT, rx: 8 });
    picture.append(svg("g", { class: isEnd ? "node end" : "node" }, svg("title", {}, title), box, svg("text", { x, y }, label)));
  }
  return picture;
}

/**
 * @typedef {{x: number, y: number, width: number, column: number}} Box
 * @param {Box} from
 * @param {Box} to
 * @param {number} earlier how many edges join these two already
 * @param {?string} label
 * @returns {SVGElement[]}
 */
function edge(from, to, earlier, label) {
  const [span, lift] = [Math.abs(to.column - from.column), 36 * Math.ceil(earlier / 2) * (earlier % 2 ? 1 : -1)];
  const side = Math.sign(to.x - from.x);
  let [start, end] = [[from.x + (side * from.width) / 2, from.y], [to.x - (side * to.width) / 2, to.y]];
  let control = [(start[0] + end[0]) / 2, (start[1] + end[1]) / 2 + lift];
  if (from === to) {
    [start, end] = [[from.x - 12, from.y - HEIGHT / 2], [from.x + 12, from.y - HEIGHT / 2]];
    control = [from.x, from.y - 60 - 24 * earlier];
  } else if (span === 0) {
    [start, end] = [[from.x + from.width / 2, from.y], [to.x + to.width / 2, to.y]];
    control = [Math.max(start[0], end[0]) + 60 + Math.abs(lift), (from.y + to.y) / 2];
  } else if (span > 1) {
    // It bends round the columns between.
    control[1] += -1.3 * ROW;
  }
  const line = svg("path", { class: label ? "edge" : "edge jump", d: `M${start} Q${control} ${end}`, "marker-end": "url(#arrow)" });
  const [x, y] = [0, 1].map((axis) => (start[axis] + 2 * control[axis] + end[axis]) / 4);
  return label ? [line, svg("text", { class: "label", x, y }, label)] : [line];
}
