// Places the nodes of a graph in layers (Sugiyama, Tagawa and Toda, 1981). A long row of layers is folded to fit.

const [ROW, GAP, BAND_GAP, SWEEPS] = [58, 104, 34, 4];

/**
 * @typedef {{width: number, x?: number, y?: number, layer?: number}} Box
 * @typedef {{tail: Box, head: Box}} Arc the head should stand after the tail
 */

/**
 * Gives each node the layer of the longest chain of arcs to it. An arc that closes a cycle does not count.
 * @type {(nodes: Box[], arcs: Arc[]) => void}
 */
function assignLayers(nodes, arcs) {
  const [heads, seen, finished] = [new Map(nodes.map((node) => [node, []])), new Set(), []];
  for (const { tail, head } of arcs) heads.get(tail).push(head);
  // A drawing has few nodes, so this recursion is shallow.
  const visit = (node) => {
    if (seen.has(node)) return;
    seen.add(node);
    heads.get(node).forEach(visit);
    finished.push(node);
  };
  nodes.forEach(visit);
  const order = new Map(finished.reverse().map((node, place) => [node, place]));
  const later = (node) => heads.get(node).filter((head) => order.get(head) > order.get(node));
  for (const node of nodes) node.layer = 0;
  for (const node of finished) for (const head of later(node)) head.layer = Math.max(head.layer, node.layer + 1);
  // A node that no arc leads to moves up to its nearest head.
  for (const node of nodes.filter((node) => node.layer === 0 && later(node).length > 0)) {
    node.layer = Math.min(...later(node).map((head) => head.layer)) - 1;
  }
}

/**
 * Sorts each layer by the mean place of its nodes' neighbours, so that few edges cross.
 * @type {(layers: Box[][], arcs: Arc[]) => void}
 */
function orderLayers(layers, arcs) {
  const place = (layer) => layer.forEach((node, row) => (node.y = ROW * (row - (layer.length - 1) / 2)));
  layers.forEach(place);
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    for (const layer of sweep % 2 ? layers.toReversed() : layers) {
      const mean = (node) => {
        const others = arcs.flatMap(({ tail, head }) => (tail === node ? [head] : head === node ? [tail] : []));
        return others.reduce((sum, other) => sum + other.y, node.y / 100) / (others.length || 1);
      };
      const means = new Map(layer.map((node) => [node, mean(node)]));
      place(layer.sort((a, b) => means.get(a) - means.get(b)));
    }
  }
}

/**
 * The layers in bands of so many, which run left to right and right to left in turn.
 * @type {(layers: Box[][], perBand: number) => {width: number, height: number, centres: number[][]}}
 */
function folded(layers, perBand) {
  const band = (number) => Math.floor(number / perBand);
  const column = (number) => (band(number) % 2 ? perBand - 1 - (number % perBand) : number % perBand);
  const [widths, heights] = [new Array(perBand).fill(0), new Array(band(layers.length - 1) + 1).fill(0)];
  layers.forEach((layer, number) => {
    widths[column(number)] = Math.max(widths[column(number)], ...layer.map((node) => node.width + GAP));
    heights[band(number)] = Math.max(heights[band(number)], ROW * layer.length + BAND_GAP);
  });
  const sum = (sizes) => sizes.reduce((a, b) => a + b, 0);
  const centre = (sizes, place) => sum(sizes.slice(0, place)) + sizes[place] / 2;
  const centres = layers.map((_, number) => [centre(widths, column(number)), centre(heights, band(number))]);
  return { width: sum(widths), height: sum(heights), centres };
}

/**
 * Sets `x`, `y` and `layer` of each node, for a frame of this size.
 * @type {(nodes: Box[], arcs: Arc[], frame: {width: number, height: number}) => void}
 */
export function layOut(nodes, arcs, frame) {
  assignLayers(nodes, arcs);
  const numbers = [...new Set(nodes.map((node) => node.layer))].sort((a, b) => a - b);
  const layers = numbers.map((number) => nodes.filter((node) => node.layer === number));
  orderLayers(layers, arcs);
  const scale = ({ width, height }) => Math.min(frame.width / width, frame.height / height, 0.85);
  // At a turn one layer stands under another, so with more nodes than three their edges would run behind them.
  const canTurn = (perBand) => layers.every((layer, number) => number === 0 || number % perBand > 0 || layer.length + layers[number - 1].length <= 3);
  const choices = layers.map((_, fewer) => layers.length - fewer).filter(canTurn).map((perBand) => folded(layers, perBand));
  // A fold must pay for the turn that it makes a reader take.
  const best = choices.reduce((best, choice) => (scale(choice) > 1.1 * scale(best) ? choice : best));
  layers.forEach((layer, number) => {
    const [x, y] = best.centres[number];
    for (const node of layer) Object.assign(node, { x, y: y + node.y, layer: number });
  });
}
