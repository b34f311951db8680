// Draws the `data` of gather.go. All text reaches the page through textContent
// or the canvas, so none of it can act as markup.
"use strict";

const LEFT = 130, TOP = 26, MAX_ARROWS = 6000, MAX_ROWS = 200, MAX_LABELS = 400, LINE = 12;
const DROPPED = 1, LATE = 2, REPEATED = 4, IN_PAST = 8, IN_CHAIN = 16, FLAG_BITS = 5;
const byId = (/** @type {string} */ id) => document.getElementById(id);
const styles = getComputedStyle(document.documentElement);
const colour = (/** @type {string} */ name) => styles.getPropertyValue("--" + name);
const canvas = byId("diagram"), pen = canvas.getContext("2d");
const txns = data.txns ?? [];
/** The lanes that are drawn, which leave out clients that did nothing, and the height of each. */
let rows = [], laneHeight = 0;

/** @typedef {{from: number, to: number, first: number, last: number}} Stretch In milliseconds, and in events. */

/** The window, in events if it is ordered and otherwise in milliseconds, and the chosen transaction's row plus one. */
const view = { from: 0, to: 1, ordered: false, txn: 0 };
/** @type {{sent: Float64Array, flight: Uint32Array, ends: Uint32Array, kind: Uint32Array, txn: Uint32Array, event: Int32Array, age: Uint32Array}} */
let messages;
/** @type {number[]} */
let drawn = [];
/** @type {{text: string, x: number, y: number, width: number}[]} */
let labels = [];

async function unpack() {
  const bytes = Uint8Array.from(atob(data.messages), (c) => c.charCodeAt(0));
  const buffer = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
  const n = buffer.byteLength / 28;
  const [gaps, flight, ends, kind, txn, steps, age] = [0, 1, 2, 3, 4, 5, 6].map((column) => new Uint32Array(buffer, column * n * 4, n));
  messages = { sent: new Float64Array(n), flight, ends, kind, txn, event: new Int32Array(n), age };
  for (let i = 0, micros = 0, event = 0; i < n; i++) {
    messages.sent[i] = (micros += gaps[i]) / 1000;
    messages.event[i] = event = (event + steps[i]) | 0;
  }
}

function layOut() {
  const used = new Set(txns.map((txn) => txn.lane));
  for (const ends of messages.ends) used.add(ends >>> 16).add(ends & 0xffff);
  rows = [...data.lanes.keys()].filter((i) => data.lanes[i].server || used.has(i));
  rows.forEach((i, row) => (data.lanes[i].row = row));
  for (const span of [...(data.faults ?? []), ...(data.downs ?? [])]) span.lanes = span.lanes.filter((i) => rows.includes(i));
  data.faults = data.faults?.filter((span) => span.lanes.length);
  data.downs = data.downs?.filter((span) => span.lanes.length);
  laneHeight = Math.max(4, Math.min(64, Math.floor(520 / rows.length)));
}

const end = () => Math.max(view.ordered ? data.events : data.end, 1);
const startOf = (/** @type {Stretch} */ s) => (view.ordered ? s.first : s.from);
const endOf = (/** @type {Stretch} */ s) => Math.min(view.ordered ? s.last : s.to, end());
const inView = (/** @type {Stretch} */ s) => endOf(s) >= view.from && startOf(s) <= view.to;
const width = () => canvas.clientWidth - LEFT - 8;
const xOf = (/** @type {number} */ at) => LEFT + ((at - view.from) / (view.to - view.from)) * width();
const timeAt = (/** @type {number} */ x) => view.from + ((x - LEFT) / width()) * (view.to - view.from);
const yOf = (/** @type {number} */ lane) => TOP + (data.lanes[lane].row + 0.5) * laneHeight;
const arrival = (/** @type {number} */ i) => messages.sent[i] + messages.flight[i] / 1000;
const leaves = (/** @type {number} */ i) => (view.ordered ? messages.event[i] - messages.age[i] : messages.sent[i]);
const lands = (/** @type {number} */ i) => (view.ordered ? messages.event[i] : arrival(i));
const has = (/** @type {number} */ i, /** @type {number} */ flags) => (messages.kind[i] & flags) !== 0;
const typeOf = (/** @type {number} */ i) => data.types[messages.kind[i] >> FLAG_BITS];
const isBlamed = (/** @type {number} */ i) => Boolean(txns[messages.txn[i] - 1]?.blamed);
const matters = (/** @type {number} */ i) => isBlamed(i) || has(i, IN_CHAIN);

/** @param {number} i @returns {number[]} x and y of both ends. A dropped message stops short. */
function segment(i) {
  const x1 = xOf(leaves(i)), y1 = yOf(messages.ends[i] >>> 16);
  const x2 = xOf(lands(i)), y2 = yOf(messages.ends[i] & 0xffff), share = has(i, DROPPED) ? 0.6 : 1;
  return [x1, y1, x1 + (x2 - x1) * share, y1 + (y2 - y1) * share];
}

/** Picks what to draw: an even sample if there is too much, but all that explains the failure. */
function sample() {
  const background = byId("background").checked, onlyPast = byId("past")?.checked, wanted = [];
  for (let i = 0; i < messages.sent.length; i++) {
    if (leaves(i) > view.to || lands(i) < view.from) continue;
    const passes = (background || messages.txn[i] > 0) && (!onlyPast || has(i, IN_PAST));
    if (view.txn ? messages.txn[i] === view.txn : passes || matters(i)) wanted.push(i);
  }
  const stride = Math.ceil(wanted.length / MAX_ARROWS);
  drawn = wanted.filter((i, place) => place % stride === 0 || matters(i));
  const count = drawn.length < wanted.length ? `${drawn.length} of ${wanted.length} messages; zoom in for all` : `${drawn.length} messages`;
  byId("shown").textContent = view.txn ? `${count} of ${txns[view.txn - 1].name}` : count;
}

/**
 * Writes a text at the first of some places where it covers no other, or else not at all.
 * @param {string} text @param {string} ink @param {number[][]} places The left end of each baseline.
 */
function label(text, ink, places) {
  if (labels.length >= MAX_LABELS) return;
  const short = text.length > 70 ? text.slice(0, 69) + "…" : text, room = pen.measureText(short).width + 4;
  for (const [wanted, y] of places) {
    const x = Math.min(wanted, LEFT + width() - room);
    const covers = (other) => Math.abs(other.y - y) < LINE && x < other.x + other.width && other.x < x + room;
    if (x < LEFT || wanted > LEFT + width() || y < TOP + LINE - 4 || labels.some(covers)) continue;
    labels.push({ text: short, x, y, width: room });
    pen.fillStyle = "#ffffffd0";
    pen.fillRect(x - 1, y - LINE + 2, room - 2, LINE);
    pen.fillStyle = ink;
    pen.fillText(short, x, y);
    return;
  }
}

/** @param {Stretch} span @param {number} lane @returns {number[][]} Places at its start, above the lane and below. */
function beside(span, lane) {
  const x = Math.max(xOf(startOf(span)), LEFT) + 3, y = yOf(lane);
  return [[x, y - 7], [x, y + 17], [x, y - 19], [x + 120, y - 7]];
}

function drawLanes() {
  let band = false;
  rows.forEach((i, row) => {
    const lane = data.lanes[i];
    band = lane.site === data.lanes[rows[row - 1]]?.site ? band : !band;
    pen.fillStyle = band ? "#f3f5f8" : "#fff";
    pen.fillRect(0, TOP + row * laneHeight, canvas.clientWidth, laneHeight);
    pen.fillStyle = lane.server ? "#8c959f" : "#d8dee4";
    pen.fillRect(LEFT, yOf(i), width(), 1);
    pen.fillStyle = lane.server ? "#1f2328" : "#6e7781";
    if (laneHeight >= 10) pen.fillText(lane.name, 4, yOf(i) + 4, LEFT - 10);
  });
}

/** Where events are spaced evenly, the ticks are the arrivals of some messages. */
function drawTicks() {
  const rough = (view.to - view.from) / 8, unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => unit * factor >= rough);
  let ticks = drawn.map((i) => [lands(i), arrival(i)]).sort((a, b) => a[0] - b[0]), free = LEFT;
  if (!view.ordered) ticks = Array.from({ length: 9 }, (_, n) => Array(2).fill((Math.ceil(view.from / step) + n) * step));
  pen.fillStyle = "#57606a";
  for (const [at, ms] of ticks) {
    if (xOf(at) < free || at > view.to) continue;
    pen.fillText(`${Number(ms.toFixed(3))} ms`, xOf(at) + 3, 16);
    pen.fillRect(xOf(at), 6, 1, TOP - 6);
    free = xOf(at) + (view.ordered ? 130 : 0);
  }
}

/** @param {number} lane @param {Stretch} span @param {number} height */
function bar(lane, span, height) {
  if (!inView(span)) return;
  const from = xOf(Math.max(startOf(span), view.from)), to = xOf(Math.min(endOf(span), view.to));
  pen.fillRect(from, yOf(lane) - height / 2, Math.max(to - from - 1, 1), height);
}

function drawSpans() {
  pen.fillStyle = colour("fault") + "38";
  for (const fault of data.faults ?? []) fault.lanes.forEach((lane) => bar(lane, fault, laneHeight));
  pen.fillStyle = colour("role");
  for (const role of data.roles ?? []) if (role.label) bar(role.lanes[0], role, role.label === data.chief ? 6 : 2);
  pen.fillStyle = colour("down");
  for (const down of data.downs ?? []) bar(down.lanes[0], down, 4);
  for (const probe of (data.probes ?? []).filter(inView)) pen.fillText("◆", xOf(startOf(probe)) - 4, yOf(probe.lanes[0]) + 4);
}

/** @param {number} i */
const inkOf = (i) => colour(has(i, IN_CHAIN) ? "chain" : isBlamed(i) ? "blamed" : has(i, LATE | REPEATED) ? "late" : "message");

function drawMessages() {
  const faint = Math.max(0.1, Math.min(0.8, 250 / drawn.length)) / (!view.txn && drawn.some(matters) ? 2 : 1);
  for (const i of [...drawn.filter((i) => !matters(i)), ...drawn.filter(matters)]) {
    const [x1, y1, x2, y2] = segment(i);
    pen.strokeStyle = pen.fillStyle = inkOf(i);
    pen.globalAlpha = has(i, IN_CHAIN) ? 1 : isBlamed(i) ? 0.8 : has(i, LATE | REPEATED) ? Math.max(faint, 0.5) : faint;
    pen.lineWidth = has(i, IN_CHAIN) ? 2.5 : 1;
    pen.setLineDash(has(i, REPEATED) ? [2, 3] : has(i, LATE) ? [8, 4] : []);
    pen.beginPath();
    pen.moveTo(x1, y1);
    pen.lineTo(x2, y2);
    pen.stroke();
    if (has(i, DROPPED)) pen.fillText("×", x2 - 4, y2 + 4);
    else pen.fillRect(x2 - 1.5, y2 - 1.5, 3, 3);
  }
  pen.globalAlpha = 1;
}

const shownTxns = () => txns.filter((txn, row) => inView(txn) && (!view.txn || view.txn === row + 1));

function drawTxns() {
  const fills = Object.fromEntries(["blamed", "committed", "aborted", "unknown"].map((name) => [name, colour(name)]));
  for (const txn of shownTxns()) {
    pen.fillStyle = fills[txn.blamed ? "blamed" : txn.status];
    bar(txn.lane, txn, Math.min(7, laneHeight - 1));
  }
  if (data.focus) {
    pen.fillStyle = fills.blamed;
    pen.fillRect(xOf(endOf(data.focus)), TOP, 2, rows.length * laneHeight);
  }
}

/** @param {number} i */
function labelMessage(i) {
  const [x1, y1, x2, y2] = segment(i);
  const text = typeOf(i) + (has(i, REPEATED) ? ", repeated" : has(i, LATE) ? ", late" : "");
  label(text, inkOf(i), [0.5, 0.35, 0.65, 0.2, 0.8, 0.92].map((share) => [x1 + (x2 - x1) * share + 4, y1 + (y2 - y1) * share + 4]));
}

/** What matters most is written first, and so gets the room. */
function drawLabels() {
  labels = [];
  const shown = shownTxns(), spans = (list, ink) => {
    for (const span of (list ?? []).filter(inView).slice(-MAX_LABELS)) if (span.label) label(span.label, ink, beside(span, span.lanes[0]));
  };
  for (const txn of shown.filter((txn) => txn.blamed)) label(txn.ops, colour("blamed"), beside(txn, txn.lane));
  drawn.filter((i) => has(i, IN_CHAIN)).forEach(labelMessage);
  spans(data.roles, colour("role"));
  spans(data.faults, "#7a5200");
  if (shown.length <= 40) for (const txn of shown.filter((txn) => !txn.blamed)) label(txn.ops, "#57606a", beside(txn, txn.lane));
  for (const sort of [isBlamed, (i) => !isBlamed(i) && has(i, LATE | REPEATED), (i) => !isBlamed(i) && !has(i, LATE | REPEATED)]) {
    const some = drawn.filter((i) => !has(i, IN_CHAIN) && sort(i));
    if (some.length <= 60) some.forEach(labelMessage);
  }
  spans((data.probes ?? []).filter(inView).slice(-40), colour("down"));
}

function draw() {
  const height = TOP + rows.length * laneHeight + 8, scale = window.devicePixelRatio;
  canvas.style.height = height + "px";
  canvas.width = canvas.clientWidth * scale;
  canvas.height = height * scale;
  pen.scale(scale, scale);
  pen.font = "12px system-ui, sans-serif";
  sample();
  drawLanes();
  drawTicks();
  pen.beginPath();
  pen.rect(LEFT, 0, width() + 8, height);
  pen.clip();
  drawSpans();
  drawMessages();
  drawTxns();
  drawLabels();
}

let waiting = false;
/** Moves the window, and draws it at most once in each frame. @param {number} from @param {number} to */
function show(from, to) {
  const length = Math.min(Math.max(to - from, 0.01), end());
  view.from = Math.max(0, Math.min(from, end() - length));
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

/** @param {Stretch[]} spans @param {number} after How much more to show, as a share of their length. */
function frame(spans, after = 0.6) {
  const from = Math.min(...spans.map(startOf)), to = Math.max(...spans.map(endOf));
  show(from - (to - from) * 0.1, to + (to - from) * after);
}

/** Shows the failure and its causes, or else the first transactions. */
function home() {
  const first = txns.filter((txn, row) => row === 0 || (row < 24 && txn.from < data.load));
  view.ordered = byId("ordered").checked;
  if (data.focus) frame([data.focus], 0.08);
  else if (first.length) frame(first);
  else show(0, end());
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
  const cellsOf = (txn) => [txn.name, data.lanes[txn.lane].name, txn.from.toFixed(1), txn.to > data.end ? "" : txn.to.toFixed(1), txn.status, txn.ops];
  const found = [...txns.keys()].filter((row) => cellsOf(txns[row]).join(" ").toLowerCase().includes(words));
  found.sort((a, b) => Number(Boolean(txns[b].blamed)) - Number(Boolean(txns[a].blamed)));
  byId("found").textContent = found.length > MAX_ROWS ? `first ${MAX_ROWS} of ${found.length}` : `${found.length} of ${txns.length}`;
  byId("txns").replaceChildren();
  for (const row of found.slice(0, MAX_ROWS)) {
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
  const mark = has(i, REPEATED) ? "; it is a copy" : has(i, LATE) ? "; a fault held it up" : "";
  const fate = has(i, DROPPED) ? "never arrives" : `arrives at ${arrival(i).toFixed(3)} ms, as event ${messages.event[i]}${mark}`;
  const text = data.texts[i] ?? `${typeOf(i)} (its fields are in the text trace)`;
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
  byId("whole").onclick = () => show(0, end());
  byId("everyone").onclick = () => choose(0);
  byId("background").onchange = window.onresize = draw;
  byId("ordered").onchange = home;
  if (data.focus) [byId("past").onchange, byId("failure").onclick] = [draw, home];
  byId("find").oninput = listTxns;
}

const ready = unpack().then(() => {
  if (data.porcupine) byId("porcupine").srcdoc = data.porcupine;
  byId("ordered").checked = Boolean(data.focus);
  byId("background").checked = Boolean(data.focus) || messages.sent.length < 500;
  layOut();
  listen();
  home();
  choose(0);
});
