// The query box. Its text is transparent, over a copy with the server's colours and the mark of an error.

import { ask, html, page, show } from "./common.js";

const PAUSE_BEFORE_PROBLEM = 600;
const box = page.query;

/** The last analysis, and the text that it is for. */
let known = { text: "", tokens: [], error: null };
let [showsProblem, problemTimer] = [true, 0];
/** The completions that are shown, and the one that is chosen. */
let offered = null;

/**
 * Runs one at a time, and once more if it was called meanwhile. To abort a request would end the server's worker.
 * @type {(work: () => Promise<void>) => () => Promise<void>}
 */
function coalesced(work) {
  let [isRunning, isDue] = [false, false];
  return async () => {
    isDue = true;
    if (isRunning) return;
    for (isRunning = true; isDue; ) {
      isDue = false;
      // The box works without colours.
      await work().catch(() => {});
    }
    isRunning = false;
  };
}

/** The tokens that an edit has not touched, at their new places. */
function movedTokens() {
  const [before, now] = [known.text, box.value];
  let [head, tail] = [0, 0];
  while (head < now.length && before[head] === now[head]) head++;
  while (head + tail < Math.min(before.length, now.length) && before.at(-1 - tail) === now.at(-1 - tail)) tail++;
  const moved = (at) => (at <= head ? at : at >= before.length - tail ? at + now.length - before.length : head);
  return known.tokens.map(([start, end, kind]) => [moved(start), moved(end), kind]);
}

function paint() {
  const text = `${box.value} `;
  const error = known.text === box.value && showsProblem && box.value.trim() ? known.error : null;
  const classes = new Array(text.length).fill("");
  for (const [start, end, kind] of movedTokens()) classes.fill(kind, start, end);
  for (let at = error?.start; at < Math.max(error?.end, error?.start + 1); at++) classes[at] += " wrong";
  if (offered) classes[offered.start] += " anchor";
  const pieces = new DocumentFragment();
  for (let [start, end] = [0, 1]; start < text.length; end++) {
    if (classes[end] === classes[start] && end < text.length) continue;
    pieces.append(html("span", { className: classes[start] }, text.slice(start, end)));
    start = end;
  }
  page.colours.replaceChildren(pieces);
  page.problem.textContent = error?.text ?? "";
}

const analyse = coalesced(async () => {
  const text = box.value;
  known = { text, ...(await ask({ analysis: { text } })) };
  paint();
});

/** @type {(completions: ?{start: number, candidates: string[], chosen: number}) => void} */
function offer(completions) {
  offered = completions?.candidates.length ? completions : null;
  const item = (candidate, place) => {
    const onmousedown = (event) => (event.preventDefault(), accept(candidate));
    return html("li", { role: "option", ariaSelected: place === offered.chosen, onmousedown }, candidate);
  };
  show(page.completions, ...(offered?.candidates.map(item) ?? []));
  paint();
  const [anchor] = page.colours.querySelector(".anchor")?.getClientRects() ?? [];
  if (!anchor) return;
  const frame = page.editor.getBoundingClientRect();
  const left = Math.max(0, Math.min(anchor.left - frame.left - 8, frame.width - page.completions.offsetWidth));
  Object.assign(page.completions.style, { left: `${left}px`, top: `${anchor.bottom - frame.top + 3}px` });
  page.completions.children[offered.chosen]?.scrollIntoView({ block: "nearest" });
}

/** @type {(candidate: string) => void} */
function accept(candidate) {
  box.setSelectionRange(offered.start, box.selectionEnd);
  // Unlike `setRangeText`, this can be undone.
  document.execCommand("insertText", false, candidate);
  closeCompletions();
}

let wantsCompletions = false;
function closeCompletions() {
  wantsCompletions = false;
  offer(null);
}

const complete = coalesced(async () => {
  const [text, offset] = [box.value, box.selectionStart];
  const { start, candidates } = await ask({ completions: { text, offset } });
  if (!wantsCompletions || text !== box.value || offset !== box.selectionStart) return;
  offer({ start, candidates: candidates.filter((candidate) => candidate !== text.slice(start, offset)), chosen: -1 });
});

box.addEventListener("input", ({ inputType, data }) => {
  [showsProblem, wantsCompletions] = [false, inputType === "insertText" && /^[\p{L}\d_:?$-]$/u.test(data)];
  clearTimeout(problemTimer);
  problemTimer = setTimeout(() => ((showsProblem = true), paint()), PAUSE_BEFORE_PROBLEM);
  offer(null);
  analyse();
  if (wantsCompletions) complete();
});

// Tab takes the first completion. Enter takes one only after an arrow key, so that it still ends a line.
box.addEventListener("keydown", (event) => {
  const { key, ctrlKey, metaKey, shiftKey } = event;
  const count = offered?.candidates.length;
  if (key === " " && ctrlKey) {
    wantsCompletions = true;
    complete();
  } else if (!offered || ctrlKey || metaKey || shiftKey) {
    return;
  } else if (key === "ArrowDown" || key === "ArrowUp") {
    offer({ ...offered, chosen: (key === "ArrowDown" ? offered.chosen + 1 : Math.max(offered.chosen, 0) + count - 1) % count });
  } else if (key === "Tab" || (key === "Enter" && offered.chosen >= 0)) {
    accept(offered.candidates[Math.max(offered.chosen, 0)]);
  } else if (key === "Escape") {
    event.stopPropagation();
    closeCompletions();
  } else {
    return void (key.length > 1 && closeCompletions());
  }
  event.preventDefault();
});
box.addEventListener("blur", closeCompletions);
box.addEventListener("mousedown", closeCompletions);

/** @type {(text: string) => void} */
export function setText(text) {
  if (box.value !== text) box.value = text;
  showsProblem = true;
  closeCompletions();
  analyse();
}

/** Puts the cursor on the error in the text, if it has one. */
export async function selectError() {
  const text = box.value;
  const { error } = await ask({ analysis: { text } });
  if (!error || text !== box.value) return;
  box.focus();
  box.setSelectionRange(error.start, error.end);
}
