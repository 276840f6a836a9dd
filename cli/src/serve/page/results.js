// One page of results: the table, the drawing, and the node that was chosen in either.

import { ask, counted, html, page, show, showError } from "./common.js";
import { Graph, MOST_NODES, draw } from "./drawing.js";

/** A click adds up to so many neighbours to the drawing. */
const MOST_ADDED = 10;

/** @typedef {import("./common.js").Cell} Cell */

/** What stays in the drawing: the results, and the way that was clicked from them. */
let kept = new Graph();
/** The node that was chosen last, with its steps. */
let last = null;
/** The query of the results, and what runs another. */
let [query, runQuery] = ["", null];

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

/** @type {(graph: Graph, chosen: ?string) => void} */
function redraw(graph, chosen) {
  page.view.hidden = graph.nodes.size === 0;
  if (!page.view.hidden) draw(graph, chosen, choose);
}

/**
 * The edge to a neighbour. Its tail is drawn on the left.
 * @type {(graph: Graph, cell: Cell, step: import("./common.js").Step) => void}
 */
function addEdge(graph, cell, step) {
  if (step.isBackward) graph.step(step.to, { predicate: step.predicate, to: cell });
  else graph.step(cell, step);
}

/** @type {(cell: Cell, groups: Object[], hasMore: boolean) => void} */
function showDetails(cell, groups, hasMore) {
  const more = (text, queryForAll) => (queryForAll ? html("button", { className: "more", onclick: () => runQuery(queryForAll) }, text) : text);
  const entries = groups.flatMap(({ predicate, isBackward, count, neighbours, queryForAll }) => [
    html("dt", {}, `${isBackward ? "^" : ""}${predicate}`),
    ...neighbours.map((neighbour) => html("dd", {}, ...term(neighbour, false))),
    ...(count > neighbours.length ? [html("dd", { className: "soft" }, more(`and ${counted(count - neighbours.length)} more`, queryForAll))] : []),
  ]);
  const close = html("button", { ariaLabel: "Close", onclick: () => show(page.details) }, "×");
  const note = groups.length === 0 ? "No triple has this node." : hasMore ? "It has more predicates." : "";
  show(page.details, close, html("h2", {}, cell.label ?? cell.text), html("p", { className: "soft" }, cell.node), html("dl", {}, ...entries), note);
  page.details.scrollTop = 0;
}

/**
 * Lists the edges at a node, and draws some of each predicate. Of the last node's edges, only those to this one stay.
 * @type {(cell: Cell) => Promise<void>}
 */
async function choose(cell) {
  const before = kept;
  const { groups, hasMore } = (await ask({ neighbours: { text: query, node: cell.node } }).catch(showError)) ?? {};
  if (!groups || before !== kept) return;
  if (kept.nodes.size + MOST_ADDED >= MOST_NODES) kept = new Graph();
  last?.steps.filter((step) => step.to.node === cell.node).forEach((step) => addEdge(kept, last.cell, step));
  kept.node(cell);
  const steps = groups.flatMap(({ neighbours, ...edge }) => neighbours.filter((to) => to.node).map((to, rank) => ({ ...edge, to, rank })));
  // A node with a label says more than one without.
  const worth = ({ rank, to }) => rank + (to.label ? 0 : 4);
  const added = [...new Set(steps.sort((a, b) => worth(a) - worth(b)).map((step) => step.to.node))].slice(0, MOST_ADDED);
  const [graph, drawn] = [kept.copy(), steps.filter((step) => added.includes(step.to.node))];
  drawn.forEach((step) => addEdge(graph, cell, step));
  last = { cell, steps };
  showDetails(cell, groups, hasMore);
  const edges = groups.filter((group) => group.neighbours.some((to) => to.node)).reduce((sum, group) => sum + group.count, 0);
  page.caption.textContent = drawn.length < edges ? `${drawn.length} of its ${counted(edges)} edges` : "";
  redraw(graph, cell.node);
  page.view.scrollIntoView({ block: "nearest" });
}

export function clearResults() {
  [kept, last] = [new Graph(), null];
  [page.results, page.details].forEach((element) => show(element));
  redraw(kept, null);
}

/** @type {(results: {text: string, header: string[], rows: (?Cell)[][], isGraph: boolean}, run: (text: string) => void) => void} */
export function showRows({ text, header, rows, isGraph }, run) {
  clearResults();
  [query, runQuery] = [text, run];
  const head = html("tr", {}, ...header.map((title) => html("th", {}, title)));
  const body = rows.map((row) => html("tr", {}, ...row.map((cell) => html("td", {}, ...(cell ? term(cell) : [])))));
  show(page.results, html("table", {}, html("thead", {}, head), html("tbody", {}, ...body)));
  let drawn = 0;
  for (; drawn < rows.length && kept.nodes.size < MOST_NODES; drawn++) {
    const row = rows[drawn];
    if (isGraph) kept.step(row[0], { predicate: row[1].text, to: row[2] });
    else row.filter((cell) => cell?.steps).forEach((route) => kept.route(route));
  }
  page.caption.textContent = drawn < rows.length ? `The first ${drawn} rows of this page` : "Click a node for its neighbours";
  redraw(kept, null);
}
