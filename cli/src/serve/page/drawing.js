// Routes and triples as one graph, which can be moved and zoomed.

import { page, saveAs } from "./common.js";
import { layOut } from "./layout.js";

const [HEIGHT, LETTER, MOST_LETTERS, MARGIN, ZOOM, SMALLEST_WANTED] = [38, 7.4, 28, 24, 1.4, 0.9];
export const MOST_NODES = 300;

/** @typedef {import("./common.js").Cell} Cell */

/** @type {(name: string, attributes: Object, ...children: (Node | string)[]) => SVGElement} */
function svg(name, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children);
  return element;
}

/**
 * A label keeps its start, and an IRI its end.
 * @type {(text: string) => string}
 */
function clipped(text) {
  const letters = [...text];
  if (letters.length <= MOST_LETTERS) return text;
  return text.startsWith("<") ? `…${letters.slice(1 - MOST_LETTERS).join("")}` : `${letters.slice(0, MOST_LETTERS - 1).join("")}…`;
}

export class Graph {
  nodes = new Map();
  edges = new Map();

  copy() {
    return Object.assign(new Graph(), { nodes: new Map(this.nodes), edges: new Map(this.edges) });
  }

  /** @param {Cell} cell */
  node(cell) {
    const key = cell.node ?? cell.text;
    const [title, name] = cell.label ? [clipped(cell.label), clipped(cell.text)] : [clipped(cell.text), ""];
    const width = Math.max(title.length, 0.8 * name.length) * LETTER + 22;
    if (!this.nodes.has(key)) this.nodes.set(key, { key, cell, title, name, width });
    return this.nodes.get(key);
  }

  /**
   * A step from one node to another. Its edge is drawn as it is in the data, and as one line with its opposite.
   * @param {Cell} from
   * @param {import("./common.js").Step} step
   */
  step(from, { to, predicate, reifier, isBackward }) {
    const [tail, head] = [this.node(from), this.node(to)];
    const ends = isBackward ? [head, tail] : [tail, head];
    const key = JSON.stringify([...ends.map((end) => end.key).sort(), predicate]);
    const edge = { ...(this.edges.get(key) ?? { tail, head, ends, predicate, reifiers: new Set() }) };
    edge.isTwoWay ||= edge.ends[0] !== ends[0];
    if (reifier && edge.ends[0] === ends[0]) edge.reifiers.add(reifier);
    this.edges.set(key, edge);
  }

  /** @param {Cell} route */
  route({ start, steps }) {
    this.node(start).isEnd = true;
    steps.forEach((step, place) => this.step(steps[place - 1]?.to ?? start, step));
    this.node(steps.at(-1)?.to ?? start).isEnd = true;
  }
}

/**
 * Where the line from the centre of a box to a point leaves the box.
 * @type {(box: import("./layout.js").Box, point: number[]) => number[]}
 */
function border({ x, y, width }, [toX, toY]) {
  const part = Math.min(width / 2 / Math.abs(toX - x), HEIGHT / 2 / Math.abs(toY - y), 1);
  return [x + part * (toX - x), y + part * (toY - y)];
}

/**
 * The control point of a curve between two boxes, so far beside the straight line.
 * @type {(a: import("./layout.js").Box, b: import("./layout.js").Box, bend: number) => number[]}
 */
function beside(a, b, bend) {
  const part = bend / Math.hypot(b.x - a.x, b.y - a.y);
  return [(a.x + b.x) / 2 + part * (b.y - a.y), (a.y + b.y) / 2 - part * (b.x - a.x)];
}

/**
 * The least bend with which an edge passes the fewest other nodes.
 * @type {(a: import("./layout.js").Box, b: import("./layout.js").Box, nodes: import("./layout.js").Box[]) => number}
 */
function bendRound(a, b, nodes) {
  const hits = (bend) => {
    const [x, y] = beside(a, b, bend);
    const along = (t, from, control, to) => (1 - t) ** 2 * from + 2 * t * (1 - t) * control + t ** 2 * to;
    const points = Array.from({ length: 19 }, (_, step) => (step + 1) / 20).map((t) => [along(t, a.x, x, b.x), along(t, a.y, y, b.y)]);
    const covers = (node, [x, y]) => Math.abs(x - node.x) < node.width / 2 + 6 && Math.abs(y - node.y) < HEIGHT / 2 + 6;
    return nodes.filter((node) => node !== a && node !== b && points.some((point) => covers(node, point))).length;
  };
  const choices = [0, 60, -60, 120, -120, 180, -180, 260, -260].map((bend) => ({ bend, hits: hits(bend) }));
  return choices.reduce((best, choice) => (choice.hits < best.hits ? choice : best)).bend;
}

/**
 * @param {{ends: Object[], predicate: ?string, reifiers: Set<string>, isTwoWay: boolean}} edge
 * @param {number} earlier how many edges join these two already
 * @param {import("./layout.js").Box[]} nodes
 * @returns {SVGElement[]}
 */
function drawEdge({ ends: [from, to], predicate, reifiers, isTwoWay }, earlier, nodes) {
  const [first, second] = from.key < to.key ? [from, to] : [to, from];
  const round = from !== to && (Math.abs(to.layer - from.layer) > 1 || from.x === to.x) ? bendRound(first, second, nodes) : 0;
  const bend = round + 44 * Math.ceil(earlier / 2) * (earlier % 2 ? 1 : -1);
  let control = beside(first, second, bend);
  const side = (box, other) => (bend === 0 && box.x !== other.x ? [box.x + (Math.sign(other.x - box.x) * box.width) / 2, box.y] : border(box, control));
  let [start, end] = [side(from, to), side(to, from)];
  if (from === to) {
    [start, end] = [[from.x - 12, from.y - HEIGHT / 2], [from.x + 12, from.y - HEIGHT / 2]];
    control = [from.x, from.y - 66 - 28 * earlier];
  } else if (bend === 0) {
    control = [0, 1].map((axis) => (start[axis] + end[axis]) / 2);
  }
  const line = svg("path", { class: predicate ? "edge" : "edge jump", d: `M${start} Q${control} ${end}`, "marker-end": "url(#arrow)" });
  if (isTwoWay) line.setAttribute("marker-start", "url(#arrow)");
  const [x, y] = [0, 1].map((axis) => (start[axis] + 2 * control[axis] + end[axis]) / 4);
  const name = predicate?.replace(/^<.*[/#](?=[^/#>])/, "<…") + (reifiers.size > 1 ? ` ×${reifiers.size}` : "");
  return predicate ? [line, svg("text", { class: "label", x, y }, svg("title", {}, predicate), clipped(name))] : [line];
}

/** The picture, and the part of it that is in view: its centre, and pixels for each unit. */
let [picture, view] = [null, { x: 0, y: 0, scale: 1 }];

/** @type {(changes: Object) => void} */
function look(changes) {
  view = { ...view, ...changes };
  const [width, height] = [page.drawing.clientWidth / view.scale, page.drawing.clientHeight / view.scale];
  picture?.setAttribute("viewBox", [view.x - width / 2, view.y - height / 2, width, height].join(" "));
}

function fit() {
  if (!picture?.isConnected || !page.drawing.clientWidth) return;
  const { x, y, width, height } = picture.getBBox();
  const scale = Math.min(page.drawing.clientWidth / (width + 2 * MARGIN), page.drawing.clientHeight / (height + 2 * MARGIN), 1.15);
  look({ x: x + width / 2, y: y + height / 2, scale });
}

/**
 * Keeps the point in place that is so many pixels from the centre.
 * @type {(factor: number, dx?: number, dy?: number) => void}
 */
function zoom(factor, dx = 0, dy = 0) {
  const scale = Math.min(Math.max(view.scale * factor, 0.01), 8);
  look({ x: view.x + dx / view.scale - dx / scale, y: view.y + dy / view.scale - dy / scale, scale });
}

/** @type {(graph: Graph, chosen: ?string, choose: (cell: Cell) => void) => void} */
export function draw(graph, chosen, choose) {
  const [nodes, edges] = [[...graph.nodes.values()], [...graph.edges.values()]];
  page.view.style.minHeight = "";
  layOut(nodes, edges, { width: page.drawing.clientWidth, height: page.drawing.clientHeight });
  const arrow = { id: "arrow", viewBox: "0 0 10 10", refX: 10, refY: 5, markerWidth: 8, markerHeight: 8, orient: "auto-start-reverse" };
  picture = svg("svg", { role: "group", "aria-label": "The results as a graph" }, svg("marker", arrow, svg("path", { d: "M0 0L10 5L0 10z" })));
  const parallel = new Map();
  for (const edge of edges) {
    const pair = JSON.stringify(edge.ends.map((end) => end.key).sort());
    parallel.set(pair, (parallel.get(pair) ?? -1) + 1);
    picture.append(...drawEdge(edge, parallel.get(pair), nodes));
  }
  for (const { key, cell, x, y, width, title, name, isEnd } of nodes) {
    const classes = ["node", isEnd && "end", key === chosen && "chosen", !cell.node && "value"].filter(Boolean).join(" ");
    const box = svg("rect", { x: x - width / 2, y: y - HEIGHT / 2, width, height: HEIGHT, rx: cell.node ? 9 : 0 });
    const group = svg("g", { class: classes }, svg("title", {}, [cell.label, key].filter(Boolean).join("\n")), box);
    group.append(svg("text", { x, y: name ? y - 6 : y }, title), ...(name ? [svg("text", { class: "name", x, y: y + 9 }, name)] : []));
    if (cell.node) {
      Object.assign(group, { role: "button", tabIndex: 0, onkeydown: (event) => void (event.key === "Enter" && choose(cell)) });
      group.onclick = () => dragged < 5 && choose(cell);
    }
    picture.append(group);
  }
  page.drawing.replaceChildren(picture);
  // A tall drawing gets more room before its text shrinks.
  const { width, height } = picture.getBBox();
  const scale = Math.min(page.drawing.clientWidth / (width + 2 * MARGIN), SMALLEST_WANTED);
  page.view.style.minHeight = `min(${scale * (height + 2 * MARGIN)}px + 2rem, 75vh)`;
  fit();
}

/** The whole drawing as a file, with its styles. */
function asFile() {
  const [copy, { x, y, width, height }] = [picture.cloneNode(true), picture.getBBox()];
  copy.setAttribute("viewBox", [x - MARGIN, y - MARGIN, width + 2 * MARGIN, height + 2 * MARGIN].join(" "));
  const rules = [...document.styleSheets[0].cssRules].filter((rule) => /^(:root|svg)/.test(rule.selectorText));
  const style = `<style>${rules.map((rule) => rule.cssText).join("\n")} svg { color-scheme: light }</style>`;
  return new Blob([new XMLSerializer().serializeToString(copy).replace(/<\/svg>$/, `${style}$&`)], { type: "image/svg+xml" });
}

/** How far the pointer has moved since it went down. A drag is no click. */
let dragged = 0;
page.drawing.onpointerdown = () => void (dragged = 0);
page.drawing.onpointermove = ({ buttons, movementX, movementY }) => {
  if (buttons !== 1) return;
  dragged += Math.hypot(movementX, movementY);
  look({ x: view.x - movementX / view.scale, y: view.y - movementY / view.scale });
};
page.drawing.onwheel = (event) => {
  const { left, top, width, height } = page.drawing.getBoundingClientRect();
  event.preventDefault();
  zoom(ZOOM ** -Math.max(-1, Math.min(event.deltaY / 100, 1)), event.clientX - left - width / 2, event.clientY - top - height / 2);
};
page.larger.onclick = () => zoom(ZOOM);
page.smaller.onclick = () => zoom(1 / ZOOM);
page.fit.onclick = fit;
page.save.onclick = () => saveAs("drawing.svg", asFile());
new ResizeObserver(fit).observe(page.drawing);
