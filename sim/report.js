// Draws the `data` of report.go. All text reaches the page through textContent
// or the canvas, so none of it can act as markup.
"use strict";

const LEFT = 130, TOP = 26, MAX_ARROWS = 6000, MAX_ROWS = 200;
const byId = (/** @type {string} */ id) => document.getElementById(id);
const styles = getComputedStyle(document.documentElement);
const colour = (/** @type {string} */ name) => styles.getPropertyValue("--" + name);
const canvas = byId("diagram"), pen = canvas.getContext("2d");
const txns = data.txns ?? [], end = Math.max(data.end, 1);
const laneHeight = Math.max(4, Math.min(40, Math.floor(520 / data.lanes.length)));

/** The window in milliseconds, and the chosen transaction's row plus one. */
const view = { from: 0, to: end, txn: 0 };
/** @type {{sent: Float64Array, flight: Uint32Array, ends: Uint32Array, kind: Uint32Array, txn: Uint32Array, event: Int32Array}} */
let messages;
/** @type {number[]} */
let drawn = [];

async function unpack() {
  const bytes = Uint8Array.from(atob(data.messages), (c) => c.charCodeAt(0));
  const buffer = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
  const n = buffer.byteLength / 24;
  const [gaps, flight, ends, kind, txn, steps] = [0, 1, 2, 3, 4, 5].map((column) => new Uint32Array(buffer, column * n * 4, n));
  messages = { sent: new Float64Array(n), flight, ends, kind, txn, event: new Int32Array(n) };
  for (let i = 0, micros = 0, event = 0; i < n; i++) {
    messages.sent[i] = (micros += gaps[i]) / 1000;
    messages.event[i] = event = (event + steps[i]) | 0;
  }
}

const width = () => canvas.clientWidth - LEFT - 8;
const xOf = (/** @type {number} */ ms) => LEFT + ((Math.min(ms, end) - view.from) / (view.to - view.from)) * width();
const timeAt = (/** @type {number} */ x) => view.from + ((x - LEFT) / width()) * (view.to - view.from);
const yOf = (/** @type {number} */ lane) => TOP + (lane + 0.5) * laneHeight;
const arrival = (/** @type {number} */ i) => messages.sent[i] + messages.flight[i] / 1000;
const isBlamed = (/** @type {number} */ i) => Boolean(txns[messages.txn[i] - 1]?.blamed);

/** @param {number} i @returns {number[]} x and y of both ends. A dropped message stops short. */
function segment(i) {
  const x1 = xOf(messages.sent[i]), y1 = yOf(messages.ends[i] >>> 16);
  const x2 = xOf(arrival(i)), y2 = yOf(messages.ends[i] & 0xffff), share = messages.kind[i] & 1 ? 0.6 : 1;
  return [x1, y1, x1 + (x2 - x1) * share, y1 + (y2 - y1) * share];
}

/** Picks what to draw: an even sample if there is too much, but all that is to blame. */
function sample() {
  const background = byId("background").checked, inView = [];
  for (let i = 0; i < messages.sent.length && messages.sent[i] <= view.to; i++) {
    const wanted = view.txn ? messages.txn[i] === view.txn : background || messages.txn[i] > 0;
    if (wanted && arrival(i) >= view.from) inView.push(i);
  }
  const stride = Math.ceil(inView.length / MAX_ARROWS);
  drawn = inView.filter((i, place) => place % stride === 0 || isBlamed(i));
  const count = drawn.length < inView.length ? `${drawn.length} of ${inView.length} messages; zoom in for all` : `${drawn.length} messages`;
  byId("shown").textContent = view.txn ? `${count} of ${txns[view.txn - 1].name}` : count;
}

function drawLanes() {
  let band = false;
  data.lanes.forEach((lane, i) => {
    band = lane.site === data.lanes[i - 1]?.site ? band : !band;
    pen.fillStyle = band ? "#f3f5f8" : "#fff";
    pen.fillRect(0, TOP + i * laneHeight, canvas.clientWidth, laneHeight);
    pen.fillStyle = lane.server ? "#8c959f" : "#d8dee4";
    pen.fillRect(LEFT, yOf(i), width(), 1);
    pen.fillStyle = lane.server ? "#1f2328" : "#6e7781";
    if (laneHeight >= 10) pen.fillText(lane.name, 4, yOf(i) + 4, LEFT - 10);
  });
  const rough = (view.to - view.from) / 8, unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => unit * factor >= rough);
  for (let tick = Math.ceil(view.from / step); tick * step <= view.to; tick++) {
    pen.fillStyle = "#57606a";
    pen.fillText(`${Number((tick * step).toFixed(3))} ms`, xOf(tick * step) + 3, 16);
    pen.fillRect(xOf(tick * step), 6, 1, TOP - 6);
  }
}

/** @param {number} lane @param {{from: number, to: number}} span @param {number} height */
function bar(lane, span, height) {
  if (span.to < view.from || span.from > view.to) return;
  const from = xOf(Math.max(span.from, view.from)), to = xOf(Math.min(span.to, view.to));
  pen.fillRect(from, yOf(lane) - height / 2, Math.max(to - from - 1, 1), height);
}

function drawSpans() {
  const labelled = new Map();
  for (const fault of data.faults ?? []) {
    if (fault.to < view.from || fault.from > view.to) continue;
    pen.fillStyle = colour("fault") + "38";
    fault.lanes.forEach((lane) => bar(lane, fault, laneHeight));
    const lane = fault.lanes[0], x = Math.max(xOf(fault.from) + 3, labelled.get(lane) ?? LEFT + 3);
    pen.fillStyle = "#7a5200";
    pen.fillText(fault.label, x, yOf(lane) - 4);
    labelled.set(lane, x + pen.measureText(fault.label).width + 10);
  }
  pen.fillStyle = colour("down");
  for (const down of data.downs ?? []) bar(down.lanes[0], down, 4);
}

function drawMessages() {
  const anyBlamed = !view.txn && drawn.some(isBlamed), faint = Math.max(0.1, Math.min(0.8, 250 / drawn.length));
  const few = drawn.length <= 40;
  for (const blamed of [false, true]) {
    pen.strokeStyle = pen.fillStyle = colour(blamed ? "blamed" : "message");
    pen.globalAlpha = blamed ? Math.max(faint, 0.5) : anyBlamed ? faint / 2 : faint;
    for (const i of drawn.filter((i) => isBlamed(i) === blamed)) {
      const [x1, y1, x2, y2] = segment(i);
      pen.beginPath();
      pen.moveTo(x1, y1);
      pen.lineTo(x2, y2);
      pen.stroke();
      if (messages.kind[i] & 1) pen.fillText("×", x2 - 4, y2 + 4);
      else pen.fillRect(x2 - 1.5, y2 - 1.5, 3, 3);
      if (few) pen.fillText(data.types[messages.kind[i] >> 1], (x1 + x2) / 2 + 5, (y1 + y2) / 2 + (y2 > y1 ? -3 : 11));
    }
  }
  pen.globalAlpha = 1;
}

function drawTxns() {
  const fills = Object.fromEntries(["blamed", "committed", "aborted", "unknown"].map((name) => [name, colour(name)]));
  const written = new Map();
  txns.forEach((txn, row) => {
    if (view.txn && view.txn !== row + 1) return;
    pen.fillStyle = fills[txn.blamed ? "blamed" : txn.status];
    bar(txn.lane, txn, Math.min(7, laneHeight - 1));
    const x = xOf(txn.from), roomy = txns.length <= 40 && x > (written.get(txn.lane) ?? 0);
    if (txn.blamed || view.txn || roomy) {
      pen.fillText(txn.ops, x, yOf(txn.lane) + 16, 400);
      written.set(txn.lane, x + pen.measureText(txn.ops).width + 6);
    }
  });
  if (data.failedAt) {
    pen.fillStyle = fills.blamed;
    pen.fillRect(xOf(data.failedAt), TOP, 2, data.lanes.length * laneHeight);
  }
}

function draw() {
  const height = TOP + data.lanes.length * laneHeight + 8, scale = window.devicePixelRatio;
  canvas.style.height = height + "px";
  canvas.width = canvas.clientWidth * scale;
  canvas.height = height * scale;
  pen.scale(scale, scale);
  pen.font = "12px system-ui, sans-serif";
  sample();
  drawLanes();
  pen.beginPath();
  pen.rect(LEFT, 0, width() + 8, height);
  pen.clip();
  drawSpans();
  drawMessages();
  drawTxns();
}

let waiting = false;
/** Moves the window, and draws it at most once in each frame. @param {number} from @param {number} to */
function show(from, to) {
  const length = Math.min(Math.max(to - from, 0.01), end);
  view.from = Math.max(0, Math.min(from, end - length));
  view.to = view.from + length;
  if (waiting) return;
  waiting = true;
  requestAnimationFrame(() => {
    waiting = false;
    draw();
  });
}

/** @param {number} factor @param {number} about */
const zoom = (factor, about = (view.from + view.to) / 2) => show(about - (about - view.from) * factor, about + (view.to - about) * factor);
const move = (/** @type {number} */ ms) => show(view.from + ms, view.to + ms);

/** @param {{from: number, to: number}[]} spans */
function frame(spans) {
  const from = Math.min(...spans.map((s) => s.from)), to = Math.min(end, Math.max(...spans.map((s) => s.to)));
  show(from - (to - from) * 0.15, to + (to - from) * 0.6);
}

/** @param {number} txn A row plus one, or zero for all. */
function choose(txn) {
  view.txn = txn;
  if (txn) frame([txns[txn - 1]]);
  draw();
  listTxns();
}

function listTxns() {
  const words = byId("find").value.toLowerCase();
  const cellsOf = (txn) => [txn.name, data.lanes[txn.lane].name, txn.from.toFixed(1), txn.to > end ? "" : txn.to.toFixed(1), txn.status, txn.ops];
  const rows = [...txns.keys()].filter((row) => cellsOf(txns[row]).join(" ").toLowerCase().includes(words));
  rows.sort((a, b) => Number(Boolean(txns[b].blamed)) - Number(Boolean(txns[a].blamed)));
  byId("found").textContent = rows.length > MAX_ROWS ? `first ${MAX_ROWS} of ${rows.length}` : `${rows.length} of ${txns.length}`;
  byId("txns").replaceChildren();
  for (const row of rows.slice(0, MAX_ROWS)) {
    const line = byId("txns").insertRow(), button = document.createElement("button");
    const [name, ...cells] = cellsOf(txns[row]);
    line.classList.toggle("blamed", Boolean(txns[row].blamed));
    line.classList.toggle("chosen", view.txn === row + 1);
    button.textContent = name;
    button.onclick = () => {
      choose(view.txn === row + 1 ? 0 : row + 1);
      canvas.scrollIntoView({ block: "nearest" });
    };
    line.insertCell().append(button);
    for (const text of cells) line.insertCell().textContent = text;
  }
}

/** @param {MouseEvent} event @returns {number | undefined} The message under the pointer. */
function pointedAt({ offsetX: x, offsetY: y }) {
  let best, nearest = 6;
  for (const i of drawn) {
    const [x1, y1, x2, y2] = segment(i), dx = x2 - x1, dy = y2 - y1;
    const along = Math.max(0, Math.min(1, ((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy || 1)));
    const distance = Math.hypot(x1 + along * dx - x, y1 + along * dy - y);
    if (distance < nearest) [best, nearest] = [i, distance];
  }
  return best;
}

/** @param {number} i */
function explain(i) {
  const from = data.lanes[messages.ends[i] >>> 16].name, to = data.lanes[messages.ends[i] & 0xffff].name;
  const fate = messages.kind[i] & 1 ? "never arrives" : `arrives at ${arrival(i).toFixed(3)} ms, as event ${messages.event[i]}`;
  const text = data.texts[i] ?? `${data.types[messages.kind[i] >> 1]} (its fields are in the text trace)`;
  byId("detail").textContent = `${from} to ${to}: sent at ${messages.sent[i].toFixed(3)} ms, ${fate}\n${text}`;
}

function listen() {
  let dragged = 0;
  canvas.onpointerdown = () => (dragged = 0);
  canvas.onpointermove = (event) => {
    if (event.buttons) {
      dragged += Math.abs(event.movementX);
      move((-event.movementX / width()) * (view.to - view.from));
    } else if (pointedAt(event) !== undefined) {
      explain(pointedAt(event));
    }
  };
  canvas.onclick = (event) => {
    const txn = messages.txn[pointedAt(event)];
    if (dragged < 4 && txn) choose(txn);
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    zoom(event.deltaY > 0 ? 1.3 : 1 / 1.3, timeAt(event.offsetX));
  };
  byId("earlier").onclick = () => move((view.from - view.to) / 2);
  byId("later").onclick = () => move((view.to - view.from) / 2);
  byId("closer").onclick = () => zoom(0.5);
  byId("further").onclick = () => zoom(2);
  byId("whole").onclick = () => show(0, end);
  byId("everyone").onclick = () => choose(0);
  byId("background").onchange = window.onresize = draw;
  byId("find").oninput = listTxns;
}

/** Opens on the transactions to blame, or else on the last moments before a failure. */
const ready = unpack().then(() => {
  const blamed = txns.filter((txn) => txn.blamed);
  if (blamed.length) frame(blamed);
  else if (data.failedAt) show(data.failedAt - 500, end);
  else if (txns.length) frame(txns.filter((txn, row) => row === 0 || (row < 24 && txn.from < data.load)));
  if (data.porcupine) byId("porcupine").srcdoc = data.porcupine;
  byId("background").checked = messages.sent.length < 500;
  listen();
  choose(0);
});
