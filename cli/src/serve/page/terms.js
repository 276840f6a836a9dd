// Terms in N-Triples syntax, which is how TSV results and routes spell them.

const XSD = "http://www.w3.org/2001/XMLSchema#";
const ROUTE = "^^<urn:sparpath:route>";
const TOKEN = /<<\(|\)>>|<[^>]*>|"(?:[^"\\]|\\.)*"(?:\^\^<[^>]*>|@[\w-]+)?|_:[^\s~]+|[_^~]/g;

/**
 * The terms and signs of a text. A triple term is one of them.
 * @param {string} text
 * @returns {string[]}
 */
export function split(text) {
  const parts = [];
  let depth = 0;
  for (const [token] of text.matchAll(TOKEN)) {
    if (depth > 0) parts[parts.length - 1] += ` ${token}`;
    else parts.push(token);
    depth += token === "<<(" ? 1 : token === ")>>" ? -1 : 0;
  }
  return parts;
}

/**
 * @param {string} term
 * @param {[string, string][]} prefixes
 * @returns {string}
 */
export function shorten(term, prefixes) {
  if (term.startsWith("<<(")) return `<<( ${split(term.slice(3, -3)).map((part) => shorten(part, prefixes)).join(" ")} )>>`;
  const typed = term.match(/^"(.*)"\^\^(<[^>]*>)$/s);
  if (typed) {
    const isBare = ["integer", "decimal", "boolean"].some((name) => typed[2] === `<${XSD}${name}>`) && /^[\w.+-]+$/.test(typed[1]);
    return isBare ? typed[1] : `"${typed[1]}"^^${shorten(typed[2], prefixes)}`;
  }
  for (const [name, iri] of prefixes) {
    const local = term.slice(iri.length + 1, -1);
    if (term.startsWith(`<${iri}`) && /^([\p{L}\d_][\p{L}\d_-]*)?$/u.test(local)) return `${name}:${local}`;
  }
  return term;
}

/**
 * @typedef {{from: string, to: string, predicate: ?string, reifier: ?string, backward: boolean}} Step
 * @param {string} term
 * @returns {?{start: string, steps: Step[]}} the route that a literal spells
 */
export function route(term) {
  if (!term.startsWith('"') || !term.endsWith(`"${ROUTE}`)) return null;
  const escapes = { t: "\t", n: "\n", r: "\r", b: "\b", f: "\f" };
  const unescape = (_, code, sign) => (code ? String.fromCharCode(parseInt(code, 16)) : (escapes[sign] ?? sign));
  const parts = split(term.slice(1, -ROUTE.length - 1).replace(/\\(?:u(\w{4})|(.))/g, unescape)).reverse();
  const eat = (sign) => parts.at(-1) === sign && Boolean(parts.pop());
  const [start, steps] = [parts.pop(), []];
  for (let from = start; parts.length > 0; from = steps.at(-1).to) {
    const backward = eat("^");
    const predicate = eat("_") ? null : parts.pop();
    const reifier = eat("~") ? parts.pop() : null;
    steps.push({ from, to: parts.pop(), predicate, reifier, backward });
  }
  return start && steps.every((step) => step.to) ? { start, steps } : null;
}
