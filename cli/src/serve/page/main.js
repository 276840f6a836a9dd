// The query box and its results. Data only ever becomes text nodes: no markup, and no links.

import { MOST_NODES, draw } from "./drawing.js";
import { route, shorten, split } from "./terms.js";

const MOST_ROWS = 1000;
const SHOWN = "text/tab-separated-values, application/n-triples";
const FOR_ROWS = { csv: "text/csv", tsv: "text/tab-separated-values", json: "application/sparql-results+json", xml: "application/sparql-results+xml" };
const FOR_GRAPHS = { ttl: "text/turtle", nt: "application/n-triples", rdf: "application/rdf+xml", jsonld: "application/ld+json" };

const page = Object.fromEntries([...document.querySelectorAll("[id]")].map((element) => [element.id, element]));
const ofData = await (await fetch("page/prefixes.json")).json();
let running = new AbortController();
let answered = "";

/** @type {(name: string, properties: Object, ...children: (Node | string)[]) => HTMLElement} */
function html(name, properties, ...children) {
  const element = Object.assign(document.createElement(name), properties);
  element.append(...children);
  return element;
}

/** @type {(element: HTMLElement, ...content: (Node | string)[]) => void} */
function show(element, ...content) {
  element.replaceChildren(...content);
  element.hidden = content.length === 0;
}

/** @type {(query: string, accept: string, signal?: AbortSignal) => Promise<Response>} */
async function ask(query, accept, signal) {
  const response = await fetch("query", { method: "POST", headers: { "Content-Type": "application/sparql-query", Accept: accept }, body: query, signal });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

/**
 * Reads no further than it must. A response that is cut off throws.
 * @type {(response: Response, most: number) => Promise<string[]>}
 */
async function firstLines(response, most) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let [lines, rest] = [[], ""];
  while (lines.length < most) {
    const { value, done } = await reader.read();
    if (done) return lines;
    lines = lines.concat((rest + value).split("\n"));
    rest = lines.pop();
  }
  await reader.cancel();
  return lines.slice(0, most);
}

/** @type {(error: Error) => void} */
function showError({ message, name }) {
  const isBroken = name === "TypeError";
  show(page.error, isBroken ? "error: the response broke off; the query failed or passed a limit, or the server has ended" : message);
  const [, line, column] = message.match(/ query:(\d+):(\d+)/) ?? [];
  if (!line) return;
  const lines = page.query.value.split("\n");
  const at = [...lines.slice(0, line - 1), [...(lines[line - 1] ?? "")].slice(0, column - 1).join("")].join("\n").length;
  page.query.focus();
  page.query.setSelectionRange(at, at + (message.match(/\| +(\^+)/)?.[1].length ?? 1));
}

/** @type {(header: string[], rows: string[][], query: string) => void} */
function showRows(header, rows, query) {
  const declared = [...query.matchAll(/PREFIX\s+([^\s:]*):\s*<([^>]*)>/gi)].map(([, name, iri]) => [name, iri]);
  const prefixes = [...declared, ...ofData.filter(([name]) => declared.every(([other]) => other !== name))];
  const name = (term) => shorten(term, prefixes);
  const arrow = ({ predicate, backward }) => (!predicate ? "~>" : backward ? `<-${name(predicate)}-` : `-${name(predicate)}->`);
  const routes = [];
  const cell = (term) => {
    const found = route(term);
    if (found) routes.push(found);
    return html("td", {}, found ? [name(found.start), ...found.steps.map((step) => `${arrow(step)} ${name(step.to)}`)].join(" ") : name(term));
  };
  const head = html("tr", {}, ...header.map((title) => html("th", {}, title)));
  show(page.results, html("table", {}, html("thead", {}, head), html("tbody", {}, ...rows.map((row) => html("tr", {}, ...row.map(cell))))));
  if (routes.length > 0) show(page.drawing, draw(routes, name) ?? `These routes have more than ${MOST_NODES} nodes, too many to draw.`);
}

/** @type {() => Promise<void>} */
async function run() {
  running.abort();
  const [query, started, { signal }] = [page.query.value, performance.now(), (running = new AbortController())];
  [page.error, page.warnings, page.drawing, page.results, page.format].forEach((element) => show(element));
  [page.download.hidden, page.stop.hidden, page.status.textContent] = [true, false, "Running…"];
  try {
    const response = await ask(query, SHOWN, signal);
    const isGraph = response.headers.get("Content-Type").includes("n-triples");
    const lines = await firstLines(response, MOST_ROWS + 2);
    const header = isGraph ? ["subject", "predicate", "object"] : lines.shift().split("\t");
    showRows(header, lines.slice(0, MOST_ROWS).map((line) => (isGraph ? split(line) : line.split("\t"))), query);
    show(page.warnings, ...(response.headers.get("Sparpath-Warning")?.split(", ") ?? []).map((text) => `warning: ${decodeURIComponent(text)}\n`));
    const count = lines.length > MOST_ROWS ? `The first ${MOST_ROWS} rows; the download has all` : `${lines.length} ${lines.length === 1 ? "row" : "rows"}`;
    page.status.textContent = `${["true", "false"].includes(header[0]) ? "Answered" : count} (${Math.round(performance.now() - started)} ms)`;
    show(page.format, ...Object.entries(isGraph ? FOR_GRAPHS : FOR_ROWS).map(([extension, value]) => html("option", { value }, extension)));
    [answered, page.download.hidden] = [query, false];
  } catch (error) {
    if (signal !== running.signal) return;
    page.status.textContent = signal.aborted ? "Stopped" : "";
    if (!signal.aborted) showError(error);
  }
  page.stop.hidden = true;
}

/** @type {() => Promise<void>} */
async function download() {
  const { value, text } = page.format.selectedOptions[0];
  const href = URL.createObjectURL(await (await ask(answered, value)).blob());
  html("a", { href, download: `results.${text}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

/**
 * Queries about an edge of this data that another of its kind follows.
 * @type {() => Promise<[string, string][]>}
 */
async function examples() {
  const general = [["Some triples", "SELECT * { ?s ?p ?o } LIMIT 20"], ["Predicates", "SELECT ?p (COUNT(*) AS ?n) { ?s ?p ?o }\nGROUP BY ?p ORDER BY DESC(?n)"]];
  const chain = "SELECT ?s ?p { { SELECT * { ?s ?p ?o FILTER(isIRI(?s) && isIRI(?o) && ?s != ?o) } LIMIT 10000 } FILTER EXISTS { ?o ?p [] } } LIMIT 1";
  const [, row] = await ask(chain, FOR_ROWS.tsv).then((response) => firstLines(response, 2)).catch(() => []);
  if (!row) return general;
  const [s, p] = row.split("\t").map((term) => shorten(term, ofData));
  return [
    ...general,
    ["Count steps", `SELECT ?y { ${s} ${p}{2,4} ?y } LIMIT 100`],
    ["Test on the way", `# Where it ends.\nSELECT ?y { ${s} ${p}+[NOT ${p}] ?y } LIMIT 100`],
    ["Shortest routes", `SELECT ?y ?route {\n  MATCH SHORTEST { ?route = ${s} ${p}+ ?y }\n} LIMIT 10`],
  ];
}

const prologue = ofData.slice(0, 20).map(([name, iri]) => `PREFIX ${name}: <${iri}>\n`).join("");
page.run.onclick = run;
page.stop.onclick = () => running.abort();
page.download.onclick = () => download().catch(showError);
page.query.onkeydown = (event) => void (event.key === "Enter" && (event.ctrlKey || event.metaKey) && run());
page.query.value ||= `${prologue}SELECT * { ?s ?p ?o } LIMIT 20`;
for (const [title, query] of await examples()) {
  const onclick = () => {
    page.query.value = prologue + query;
    run();
  };
  page.examples.append(html("button", { onclick }, title));
}
