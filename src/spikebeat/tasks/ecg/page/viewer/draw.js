// Draw a strip and the timeline. As in drawing/svg.py, positions across are shares of the width and down are pixels.

const ACROSS = 100000;
const RASTERS = [["Encoder", 44], ["Liquid", 120], ["Outputs", 26]];
const [ECG_TOP, LABEL_ROW, PANEL_GAP] = [36, 27, 8];

function add(parent, name, attributes = {}, text = "") {
  const child = document.createElementNS(parent.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) child.setAttribute(key, value);
  child.textContent = text;
  return parent.appendChild(child);
}

function clock(timeS, decimals = 0) {
  const [whole, fraction] = timeS.toFixed(decimals).split(".");
  const [hours, mins, seconds] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60];
  const two = (number) => String(number).padStart(2, "0");
  return `${hours ? `${hours}:${two(mins)}` : mins}:${two(seconds)}${fraction ? `.${fraction}` : ""}`;
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: clamp(Math.floor(high / step + 1e-9) - first + 1, 0, 999) }, (_, at) => (first + at) * step);
}

// Spans of time in which `test` holds for every tile.
function runsOf(tiles, test) {
  const runs = [];
  for (const tile of tiles.filter(test)) {
    if (runs.length && test(tile - 1)) runs.at(-1)[1] = tileStartS(tile + 1);
    else runs.push([tileStartS(tile), tileStartS(tile + 1)]);
  }
  return runs;
}

class Drawing {
  constructor(svg, fromS, toS) {
    Object.assign(this, { svg, fromS, toS, pxPerS: (svg.getBoundingClientRect().width || 800) / (toS - fromS) });
    svg.replaceChildren();
  }

  // The small or the large squares of ECG paper, where they have room.
  get gridS() { return [0.04, 0.2, 1].find((gridS) => gridS * this.pxPerS >= 9) ?? 5; }

  share(timeS) { return (timeS - this.fromS) / (this.toS - this.fromS); }
  percent(timeS) { return `${(100 * this.share(timeS)).toFixed(3)}%`; }
  across(timeS) { return Math.round(ACROSS * this.share(timeS)); }

  path(d, top, height, style) {
    const box = add(this.svg, "svg", { y: top, height, width: "100%", viewBox: `0 0 ${ACROSS} ${height}`, preserveAspectRatio: "none" });
    add(box, "path", { d, fill: "none", "vector-effect": "non-scaling-stroke", "stroke-linejoin": "round", ...style });
  }

  uprights(timesS, top, height, style) {
    this.path([...new Set(timesS.map((timeS) => `M${this.across(timeS)} 0v${height}`))].join(""), top, height, style);
  }

  text(timeS, y, words, style = {}) {
    add(this.svg, "text", { x: this.percent(timeS), y, "text-anchor": "middle", fill: colours.ink, ...style }, words);
  }

  shade(fromS, toS, top, height, fill, words = "") {
    [fromS, toS] = [Math.max(fromS, this.fromS), Math.min(toS, this.toS)];
    if (toS <= fromS) return;
    add(this.svg, "rect", { x: this.percent(fromS), width: this.percent(this.fromS + toS - fromS), y: top, height, fill });
    if (words && (toS - fromS) * this.pxPerS > 6 * words.length) {
      const halo = { stroke: "white", "stroke-width": 3, "paint-order": "stroke" };
      this.text((fromS + toS) / 2, top + Math.min(height / 2 + 4, 16), words, { class: "shade", "font-size": 12, ...halo });
    }
  }

  // Round times whose labels have room, each with its label.
  ticks() {
    const steps = [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 21600, 43200, 86400];
    const labelPx = (step) => 20 + 6 * clock(this.toS, step < 0.1 ? 2 : +(step < 1)).length;
    const step = steps.find((stepS) => stepS * this.pxPerS >= labelPx(stepS)) ?? (this.toS - this.fromS) / 3;
    return multiples(step, this.fromS, this.toS).map((timeS) => [timeS, clock(timeS, step < 0.1 ? 2 : +(step < 1))]);
  }

  timeAxis(top) {
    const ticks = this.ticks();
    add(this.svg, "line", { x2: "100%", y1: top, y2: top, stroke: colours.ink, "stroke-width": 0.8 });
    this.uprights(ticks.map(([timeS]) => timeS), top, 4, { stroke: colours.ink });
    for (const [timeS, words] of ticks) {
      const [leftPx, rightPx] = [timeS - this.fromS, this.toS - timeS].map((gapS) => gapS * this.pxPerS);
      const anchor = leftPx < 3 * words.length ? "start" : rightPx < 3 * words.length ? "end" : "middle";
      this.text(timeS, top + 16, words, { class: "time", "text-anchor": anchor });
    }
  }
}

// The scale stays while the signal fits it, so that beats compare from one strip to the next.
let scale = null;
function scaleFor(points) {
  const values = points.map(([, value]) => value).filter((value) => value !== null);
  if (!values.length) return scale ?? [-1, 1];
  const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((one, other) => pick(one, other)));
  if (!scale || low < scale[0] || high > scale[1] || high - low < 0.45 * (scale[1] - scale[0])) {
    const margin = 0.12 * (high - low) || 0.05 * Math.abs(high) || 1;
    scale = [low - margin, high + margin];
  }
  return scale;
}

function drawEcg(drawing, tiles, height, left) {
  const { svg, fromS, toS } = drawing;
  drawing.uprights(multiples(drawing.gridS, fromS, toS), ECG_TOP, height, { stroke: colours.faint, "stroke-width": 0.6 });
  const points = tiles.flatMap((tile) => tile ?? [[fromS, null]]).filter(([timeS]) => timeS >= fromS && timeS <= toS);
  const [low, high] = scaleFor(points);
  const down = (value) => (height * (high - value)) / (high - low);
  const power = 10 ** Math.floor(Math.log10((high - low) / 7));
  const step = [1, 2, 5, 10].map((digit) => digit * power).find((size) => (high - low) / size <= 7);
  for (const value of tiles.some(Boolean) ? multiples(step, low, high) : []) {
    const [y, rounded] = [ECG_TOP + down(value), +value.toPrecision(10)];
    const words = String(rounded).length > 6 ? rounded.toExponential(1) : String(rounded);
    add(svg, "line", { x2: "100%", y1: y, y2: y, stroke: colours.faint });
    add(svg, "text", { class: "value", x: -4, y: y + 4, "text-anchor": "end" }, words.replace("-", "−"));
  }
  add(svg, "text", { transform: `translate(${11 - left} ${ECG_TOP + height / 2}) rotate(-90)`, "text-anchor": "middle" }, index.ecgLabel);
  const moves = points.map(([timeS, value], at) =>
    value === null ? "" : `${at && points[at - 1][1] !== null ? "L" : "M"}${drawing.across(timeS)} ${down(value).toFixed(2)}`);
  drawing.path(moves.join(""), ECG_TOP, height, { class: "trace", stroke: colours.ink, "stroke-width": 1.1 });
}

function drawLabels(drawing, all, y, kind, style) {
  const shown = between(all, drawing.fromS, drawing.toS);
  const isCrowded = shown.length * 11 > (drawing.toS - drawing.fromS) * drawing.pxPerS;
  for (const { timeS, label, fault } of shown) {
    const isPlain = label === "N" || !index.classNames;
    if (isCrowded && isPlain && !fault) continue;
    if (fault) add(drawing.svg, "circle", { class: fault, cx: drawing.percent(timeS), cy: y - 4.5, r: 9, fill: "none", stroke: colours.orange, "stroke-width": 1.5 });
    drawing.text(timeS, y, label, { class: kind, "font-size": 13, fill: colours.classes[label], "font-weight": isPlain ? "normal" : "bold", ...style });
  }
}

function drawRaster(drawing, found, groups, top, height) {
  const rows = groups.reduce((sum, group) => sum + group.size, 0);
  const [rowPx, isInput] = [height / rows, groups === index.rasters[0]];
  const length = Math.max(0.75 * rowPx, 1.6);
  let before = 0;
  groups.forEach(({ name, firstRow, size }, nth) => {
    const down = (row) => (height - (before + row - firstRow + 0.5) * rowPx - length / 2).toFixed(2);
    const d = found.filter(([, row]) => row >= firstRow && row < firstRow + size)
      .map(([timeS, row]) => `M${drawing.across(timeS)} ${down(row)}v${length.toFixed(2)}`).join("");
    const stroke = isInput ? colours.ink : colours.populations[nth % colours.populations.length];
    drawing.path(d, top, height, { class: "spikes", "data-name": name, stroke, "stroke-width": rows > 4 ? 1 : 1.5 });
    // Single neurons are named in the margin, and populations within the panel.
    if (groups.length > 1 && size * rowPx >= 11) {
      const y = top + height - (before + size) * rowPx + 10;
      const place = size === 1 ? { x: -4, "text-anchor": "end" } : { x: 3, stroke: "white", "stroke-width": 3, "paint-order": "stroke" };
      add(drawing.svg, "text", { y, fill: stroke, ...place }, name.slice(0, size === 1 ? 7 : 24));
    }
    before += size;
  });
}

function drawStrip(svg, fromS, toS, chosen, samples, rasters) {
  const drawing = new Drawing(svg, fromS, toS);
  const left = parseFloat(getComputedStyle(svg.parentNode).paddingLeft);
  const [ecgHeight, shrink] = left < 50 ? [150, 0.7] : [210, 1];
  const tiles = tilesBetween(fromS, toS);
  let top = ECG_TOP + ecgHeight + (index.reference ? LABEL_ROW : PANEL_GAP);
  const panels = index.rasters.flatMap((groups, nth) => {
    if (!groups.length) return [];
    const [title, most] = RASTERS[nth];
    const panel = { title, groups, top, height: most > 50 ? most * shrink : most };
    top += panel.height + PANEL_GAP;
    return [panel];
  });
  const bottom = top - PANEL_GAP / 2;
  svg.setAttribute("height", bottom + 40);

  const stripes = add(svg, "pattern", { id: "strip-hatch", width: 6, height: 6, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" });
  add(stripes, "rect", { width: 1, height: 6, fill: colours.ink, opacity: 0.3 });
  if (chosen && !chosen.reason) {
    const halfS = 11 / drawing.pxPerS;
    drawing.shade(chosen.timeS - halfS, chosen.timeS + halfS, 0, bottom, colours.chosen);
  }
  for (const [first, last] of index.reference?.leftOut ?? []) {
    drawing.shade(first, last, ECG_TOP + ecgHeight + 2, LABEL_ROW - 4, "#f0f0f0", "flutter, not scored");
  }
  for (const { timeS, untilS } of episodes) drawing.shade(timeS, untilS, ECG_TOP, ecgHeight, colours.episode);
  drawEcg(drawing, samples, ecgHeight, left);
  for (const run of runsOf(tiles, (tile) => !ecg.holds(tile))) drawing.shade(...run, ECG_TOP, ecgHeight, "#f0f0f0", "ECG not held");
  for (const { timeS, untilS, reason } of unusable) {
    const isHeld = ecg.holds(tileAt(clamp(timeS, fromS, toS)));
    drawing.shade(timeS, untilS, ECG_TOP, ecgHeight, "url(#strip-hatch)", isHeld ? `unusable: ${reason}` : "");
  }
  for (const { timeS, untilS, reason } of episodes) drawing.shade(timeS, untilS, ECG_TOP, ecgHeight, "none", reason);

  const shown = between(beats, fromS, toS);
  drawing.uprights(shown.map(timeOf), ECG_TOP - 12, 12, { stroke: colours.grey });
  drawLabels(drawing, beats, 16, "beat", {});
  drawLabels(drawing, annotations, ECG_TOP + ecgHeight + 17, "annotation", { "font-style": "italic" });
  for (const { timeS, intervalS } of shown) {
    if (intervalS * drawing.pxPerS >= 25 && timeS - intervalS >= fromS) {
      drawing.text(timeS - intervalS / 2, ECG_TOP - 3, Math.round(1000 * intervalS), { class: "interval", fill: colours.grey, "font-size": 10 });
    }
  }
  const margin = (y, words) => add(svg, "text", { x: -left, y, fill: colours.grey }, words);
  margin(16, "Ours");
  if (index.reference) margin(ECG_TOP + ecgHeight + 17, "Ref.");

  const found = rasters.flatMap((tile) => tile ?? []).filter(([timeS]) => timeS >= fromS && timeS < toS);
  for (const { title, groups, top, height } of panels) {
    add(svg, "line", { x2: "100%", y1: top - 2, y2: top - 2, stroke: colours.faint });
    if (groups.length === 1 || groups.some(({ size }) => size > 1)) margin(top + height / 2 + 4, title);
    drawRaster(drawing, found, groups, top, height);
  }
  for (const run of panels.length ? runsOf(tiles, (tile) => !spikes.holds(tile)) : []) {
    drawing.shade(...run, panels[0].top, bottom - panels[0].top, "#f0f0f0", "spikes not held");
  }
  drawing.timeAxis(bottom);
  drawing.text((fromS + toS) / 2, bottom + 33, `Time (${toS >= 3600 ? "h:" : ""}min:s); grid of ${drawing.gridS} s`);
}

// The whole recording, with a stroke for each event. Returns what moves the mark of the strip's place.
function drawTimeline(svg, events, colour) {
  const drawing = new Drawing(svg, startS, endS);
  drawing.shade(startS, endS, 8, 22, "#f0f0f0");
  const onPixel = (timeS) => startS + (Math.floor((timeS - startS) * drawing.pxPerS) + 0.5) / drawing.pxPerS;
  for (const { timeS, untilS } of events) if (untilS) drawing.shade(timeS, untilS, 11, 16, colour);
  drawing.uprights(events.map(({ timeS }) => onPixel(timeS)), 11, 16, { stroke: colour });
  drawing.timeAxis(30);
  const mark = add(svg, "svg", { overflow: "visible" });
  add(mark, "path", { d: "M-6 0h12L1 8v22h-2V8z", fill: colours.blue });
  return (timeS) => mark.setAttribute("x", drawing.percent(timeS));
}
