// Runs the query, keeps it in the address, and turns the pages of its results.

import { ask, counted, html, page, post, saveAs, show, showError } from "./common.js";
import { selectError, setText } from "./editor.js";
import { clearResults, showRows } from "./results.js";

const ROWS_ON_A_PAGE = 100;
const FOR_ROWS = { csv: "text/csv", tsv: "text/tab-separated-values", json: "application/sparql-results+json", xml: "application/sparql-results+xml" };
const FOR_GRAPHS = { ttl: "text/turtle", nt: "application/n-triples", rdf: "application/rdf+xml", jsonld: "application/ld+json" };

let running = new AbortController();
/** The server's last answer, with its query, the `offset` of its rows, and the `first` row that is shown. */
let answer = null;

/** @type {(text: string) => string} */
const addressOf = (text) => `${location.pathname}#${new URLSearchParams({ query: text })}`;

/** @type {(first: number) => void} */
function showPage(first) {
  const { text, header, rows, offset, count, hasMore, isGraph, milliseconds } = Object.assign(answer, { first });
  const shown = rows.slice(first - offset, first - offset + ROWS_ON_A_PAGE);
  showRows({ text, header, rows: shown, isGraph }, runText);
  const total = `${hasMore ? "more than " : ""}${counted(count)} ${isGraph ? "triple" : "row"}${count === 1 ? "" : "s"}`;
  page.pager.hidden = count <= ROWS_ON_A_PAGE;
  page.status.textContent = `${page.pager.hidden ? "" : `${counted(first + 1)}–${counted(first + shown.length)} of `}${total} (${milliseconds} ms)`;
  [page.previous.disabled, page.next.disabled] = [first === 0, first + shown.length >= count && !hasMore];
}

/**
 * Gets the rows from `offset` on, and shows those from `first` on.
 * @type {(text: string, offset: number, first: number) => Promise<void>}
 */
async function fetchRows(text, offset, first) {
  running.abort();
  const [started, { signal }] = [performance.now(), (running = new AbortController())];
  [page.stop.hidden, page.status.textContent] = [false, "Running…"];
  try {
    const received = await ask({ results: { text, offset } }, signal);
    answer = { ...received, text, offset, milliseconds: Math.round(performance.now() - started) };
    show(page.warnings, ...answer.warnings.map((warning) => `warning: ${warning}\n`));
    show(page.format, ...Object.entries(answer.isGraph ? FOR_GRAPHS : FOR_ROWS).map(([extension, value]) => html("option", { value }, extension)));
    page.download.hidden = false;
    if (answer.rows) {
      showPage(first);
    } else {
      show(page.results, html("p", {}, String(answer.boolean)));
      page.status.textContent = `Answered (${answer.milliseconds} ms)`;
    }
  } catch (error) {
    if (signal !== running.signal) return;
    page.status.textContent = signal.aborted ? "Stopped" : "";
    if (!signal.aborted) showError(error);
    if (!signal.aborted) await selectError().catch(() => {});
  }
  if (signal === running.signal) page.stop.hidden = true;
}

/** @type {(step: number) => void} */
function turn(step) {
  const { text, offset, rows } = answer;
  const first = answer.first + step * ROWS_ON_A_PAGE;
  if (first >= offset && first < offset + rows.length) showPage(first);
  else fetchRows(text, first, first);
}

/** Each query that is run is an entry of the browser's history. */
function run() {
  const text = page.query.value;
  setText(text);
  if (history.state !== null && history.state !== text) {
    history.replaceState(history.state, "", addressOf(history.state));
    history.pushState(text, "", addressOf(text));
  } else {
    history.replaceState(text, "", addressOf(text));
  }
  [page.error, page.warnings, page.format].forEach((element) => show(element));
  page.pager.hidden = page.download.hidden = true;
  clearResults();
  fetchRows(text, 0, 0);
}

/** @type {(text: string) => void} */
function runText(text) {
  setText(text);
  run();
}

async function download() {
  const { value, text } = page.format.selectedOptions[0];
  const response = await post("query", { headers: { "Content-Type": "application/sparql-query", Accept: value }, body: answer.text });
  saveAs(`results.${text}`, await response.blob());
}

/** Runs the query of the address, if it has one. */
function followAddress() {
  const text = new URLSearchParams(location.hash.slice(1) || location.search).get("query");
  if (text === null) return;
  history.replaceState(text, "");
  runText(text);
}

let addressTimer = 0;
page.query.addEventListener("input", () => {
  clearTimeout(addressTimer);
  addressTimer = setTimeout(() => history.replaceState(history.state, "", addressOf(page.query.value)), 400);
});
page.run.onclick = run;
page.stop.onclick = () => running.abort();
page.previous.onclick = () => turn(-1);
page.next.onclick = () => turn(1);
page.download.onclick = () => download().catch(showError);
document.onkeydown = ({ key, ctrlKey, metaKey }) => {
  if (key === "Enter" && (ctrlKey || metaKey)) run();
  if (key === "Escape") running.abort();
};
window.onpopstate = followAddress;
followAddress();

const prefixes = await (await fetch("page/prefixes.json")).json();
const usable = prefixes.filter(([name], place) => prefixes.findIndex(([other]) => other === name) === place);
page.prefixes.textContent = usable.map(([name, iri]) => `PREFIX ${name}: <${iri}>\n`).join("");
page.declared.hidden = prefixes.length === 0;
const examples = await ask({ examples: {} }).catch(() => [["Some triples", "SELECT * { ?s ?p ?o } LIMIT 100"]]);
setText(page.query.value || examples[0][1]);
page.examples.append(...examples.map(([title, text]) => html("button", { onclick: () => runText(text) }, title)));
