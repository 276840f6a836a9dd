// One page of results: the table, the drawing, and the node that was chosen in either.

import { ask, counted, html, page, show, showError } from "./common.js";
import { Graph, MOST_NODES, draw } from "./drawing.js";

/** A click adds up to so many neighbours to the drawing. */
const MOST_ADDED = 16;

/** @typedef {import("./common.js").Cell} Cell */

/** What is drawn, and the query that it is from. */
let [graph, query] = [new Graph(), ""];

/** @type {(cell: Cell, showsName?: boolean) => (Node | string)[]} */
function term(cell, showsName = true) {
  if (cell.steps) {
    const arrow = ({ predicate, isBackward }) => (!predicate ? "~>" : isBackward ? `<-${predicate}-` : `-${predicate}->`);
    const steps = cell.steps.flatMap((step) => [" ", html("span", { className: "soft arrow" }, arrow(step)), " ", ...term(step.to, false)]);
    return [...term(cell.start, false), ...steps];
  }
  if (!cell.node) return [cell.text];
  const onclick = () => String(getSelection()) || choose(cell);
  const node = html("span", { className: "node", role: "button", tabIndex: 0, title: cell.node, onclick }, cell.label ?? cell.text);
  node.onkeydown = (event) => void (event.key === "Enter" && choose(cell));
  return cell.label && showsName ? [node, " ", html("span", { className: "soft" }, cell.text)] : [node];
}

/** @type {(chosen: ?string) => void} */
function redraw(chosen) {
  page.view.hidden = graph.nodes.size === 0;
  if (!page.view.hidden) draw(graph, chosen, choose);
}

/**
 * Lists the edges at a node, and adds some of each predicate to the drawing.
 * @type {(cell: Cell) => Promise<void>}
 */
async function choose(cell) {
  const drawn = graph;
  const { groups, hasMore } = (await ask({ neighbours: { text: query, node: cell.node } }).catch(showError)) ?? {};
  if (!groups || drawn !== graph) return;
  const steps = groups.flatMap(({ neighbours, ...edge }) => neighbours.filter((to) => to.node).map((to, rank) => ({ ...edge, to, rank })));
  if (graph.nodes.size + MOST_ADDED >= MOST_NODES) graph = new Graph();
  graph.node(cell);
  for (const step of steps.sort((a, b) => a.rank - b.rank).slice(0, MOST_ADDED)) {
    if (step.isBackward) graph.step(step.to, { predicate: step.predicate, to: cell });
    else graph.step(cell, step);
  }
  const entries = groups.flatMap(({ predicate, isBackward, count, neighbours }) => [
    html("dt", {}, `${isBackward ? "^" : ""}${predicate}`),
    ...neighbours.map((neighbour) => html("dd", {}, ...term(neighbour, false))),
    ...(count > neighbours.length ? [html("dd", { className: "soft" }, `and ${counted(count - neighbours.length)} more`)] : []),
  ]);
  const close = html("button", { ariaLabel: "Close", onclick: () => show(page.details) }, "×");
  const note = groups.length === 0 ? "No triple has this node." : hasMore ? "It has more predicates." : "";
  show(page.details, close, html("h2", {}, cell.label ?? cell.text), html("p", { className: "soft" }, cell.node), html("dl", {}, ...entries), note);
  page.caption.textContent = "";
  redraw(cell.node);
  page.view.scrollIntoView({ block: "nearest" });
}

export function clearResults() {
  graph = new Graph();
  [page.results, page.details].forEach((element) => show(element));
  redraw(null);
}

/** @type {(text: string, header: string[], rows: (?Cell)[][], isGraph: boolean) => void} */
export function showRows(text, header, rows, isGraph) {
  clearResults();
  query = text;
  const head = html("tr", {}, ...header.map((title) => html("th", {}, title)));
  const body = rows.map((row) => html("tr", {}, ...row.map((cell) => html("td", {}, ...(cell ? term(cell) : [])))));
  show(page.results, html("table", {}, html("thead", {}, head), html("tbody", {}, ...body)));
  let drawn = 0;
  for (; drawn < rows.length && graph.nodes.size < MOST_NODES; drawn++) {
    const row = rows[drawn];
    if (isGraph) graph.step(row[0], { predicate: row[1].text, to: row[2] });
    else row.filter((cell) => cell?.steps).forEach((route) => graph.route(route));
  }
  page.caption.textContent = drawn < rows.length ? `The first ${drawn} rows of this page` : "Click a node for its neighbours";
  redraw(null);
}
