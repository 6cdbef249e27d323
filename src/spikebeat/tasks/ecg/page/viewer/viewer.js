// Move through the recording by button, key, drag or link.

const SPANS_S = [0.5, 1, 2, 4, 6, 10, 20, 30];
const byId = (id) => document.getElementById(id);
const [viewer, plot] = [byId("viewer"), document.querySelector("#strip .plot")];
const [strip, skipping] = [plot.querySelector("svg"), document.querySelector("#only-held input")];
const counted = (count) => count.toLocaleString("en");
const isHeld = ({ timeS }) => ecg.holds(tileAt(timeS - 1)) && ecg.holds(tileAt(timeS + 1));

const kinds = new Map();
function addKind(key, title, noun, events, colour = colours.orange) {
  kinds.set(key, { key, title, noun, events, colour, held: events.filter(isHeld) });
}
if (index.episodes) addKind("E", "Episodes", "Episode", episodes);
for (const label of index.classNames ? "VSFQ" : "") {
  addKind(label, label, `${label} beat`, beats.filter((beat) => beat.label === label), colours.classes[label]);
}
addKind("U", "Unusable", "Unusable stretch", unusable, colours.grey);
addKind("B", "Unsure", "Unsure minute", unsureMinutes, colours.blue);
if (index.reference) {
  const faults = [...annotations, ...beats].filter((beat) => beat.fault).sort((one, other) => one.timeS - other.timeS);
  const only = (fault) => faults.filter((beat) => beat.fault === fault);
  addKind("D", "Disagreements", "Disagreement", faults);
  addKind("missed", "Missed", "Missed beat", only("missed"));
  addKind("false", "False", "False beat", only("false"));
  if (index.classNames) addKind("mislabelled", "Other label", "Other label", only("mislabelled"));
}

// `chosen` is the event stepped to. Without one, the next is the first from the strip's left edge on.
const view = { fromS: startS, spanS: 10, kind: null, chosen: null };
const middleS = () => view.fromS + view.spanS / 2;
let [markPlace, latestDrawing] = [null, 0];

function described({ timeS, untilS, reason, label, fault, annotated, intervalS }) {
  if (reason && untilS - timeS < 1) return `at ${clock(timeS, 1)}, for ${Math.round(1000 * (untilS - timeS))} ms: ${reason}`;
  if (reason) return `from ${clock(timeS, 1)} to ${clock(untilS, 1)}: ${reason}`;
  const at = `at ${clock(timeS, 3)}`;
  if (fault === "missed") return `${at}: annotated ${label}, and missed`;
  const verdict = fault === "false" ? ", and not annotated" : fault ? `, and annotated ${annotated}` : "";
  return `${at}: ${index.classNames ? `labelled ${label}` : "found"}${verdict}${intervalS ? `; RR ${Math.round(1000 * intervalS)} ms` : ""}`;
}

function contents(fromS, toS) {
  const labels = between(beats, fromS, toS).map((beat) => beat.label);
  const counts = Object.keys(index.classNames ?? {}).map((label) => [labels.filter((other) => other === label).length, label]);
  const listed = counts.filter(([count]) => count).map((pair) => pair.join(" ")).join(", ");
  return listed || `${labels.length || "no"} beat${labels.length === 1 ? "" : "s"}`;
}

async function show(remark = "", isQuiet = false) {
  view.fromS = clamp(view.fromS, startS, endS - view.spanS);
  const { fromS, spanS, kind, chosen } = view;
  const [toS, drawing] = [fromS + spanS, ++latestDrawing];
  const tiles = tilesBetween(fromS, toS);
  viewer.setAttribute("aria-busy", true);
  const [samples, rasters] = await Promise.all([ecg.read(tiles), spikes.read(tiles)]);
  if (drawing !== latestDrawing) return;
  drawStrip(strip, fromS, toS, chosen, samples, rasters);
  Object.assign(strip.dataset, { fromS, toS });
  markPlace(middleS());
  byId("minute").selectedIndex = minuteAt(chosen?.timeS ?? fromS);
  if (document.activeElement === byId("nearest")) plot.focus({ preventScroll: true });
  byId("nearest").hidden = samples.some(Boolean);
  const lacking = samples.every(Boolean) ? "" : samples.some(Boolean) ? " Part of its ECG is not held." : " Its ECG is not held.";
  const decimals = spanS < 4 ? 1 : 0;
  const place = `Strip from ${clock(fromS, decimals)} to ${clock(toS, decimals)}: ${contents(fromS, Math.min(toS, endS))}.${lacking}`;
  const event = chosen ? `${kind.noun} ${counted(kind.events.indexOf(chosen) + 1)} of ${counted(kind.events.length)}, ${described(chosen)}. ` : "";
  strip.setAttribute("aria-label", place);
  if (!isQuiet) byId("whereabouts").textContent = `${remark}${event}${place}`;
  viewer.removeAttribute("aria-busy");
}

// The place is kept in the address, so that a reload or a copied link comes back to it.
function rememberPlace() {
  const { fromS, spanS, kind, chosen } = view;
  const place = new URLSearchParams({ from: fromS.toFixed(3), span: spanS, kind: kind.key });
  if (chosen) place.set("event", kind.events.indexOf(chosen) + 1);
  history.replaceState(null, "", `#${place}`);
}

// Returns whether the address holds a place.
function restorePlace() {
  const place = new URLSearchParams(location.hash.slice(1));
  const [fromS, spanS] = ["from", "span"].map((name) => parseFloat(place.get(name)));
  if (!Number.isFinite(fromS)) return false;
  if (spanS) view.spanS = clamp(spanS, SPANS_S[0], Math.min(SPANS_S.at(-1), endS - startS));
  choose(kinds.get(place.get("kind")) ?? view.kind);
  Object.assign(view, { fromS, chosen: view.kind.events[place.get("event") - 1] ?? null });
  show();
  bringIntoView();
  return true;
}

function minuteAt(timeS) {
  return Math.max(firstFrom(minutes, timeS + 1e-3, timeOf) - 1, 0);
}

function moveTo(fromS, isQuiet = false) {
  Object.assign(view, { fromS, chosen: null });
  show("", isQuiet);
  if (!isQuiet) rememberPlace();
}

// Centre on a time, but slide onto the tiles that are held around it.
function centreOn(timeS, chosen = null, remark = "") {
  let fromS = timeS - view.spanS / 2;
  const around = runsOf(tilesBetween(timeS - view.spanS, timeS + view.spanS), ecg.holds);
  const [first, last] = around.find(([first, last]) => first <= timeS && timeS < last) ?? [0, 0];
  if (last - first >= view.spanS - 1e-6) fromS = clamp(fromS, first, last - view.spanS);
  Object.assign(view, { fromS, chosen });
  show(remark);
  rememberPlace();
}

function choose(kind) {
  if (kind === view.kind) return;
  view.kind = kind;
  for (const other of kinds.values()) other.button.setAttribute("aria-pressed", other === kind);
  byId("events-held").textContent = `${counted(kind.held.length)} of ${counted(kind.events.length)}`;
  markPlace = drawTimeline(byId("timeline"), kind.events, kind.colour);
}

const reachable = (kind) => (skipping.checked && kind.held.length ? kind.held : kind.events);

// Past the last event comes the first.
function step(direction, kind = view.kind) {
  const events = reachable(kind);
  if (!events.length) return show(`There is no ${kind.title.length > 1 ? kind.noun.toLowerCase() : kind.noun}. `);
  const { chosen } = view;
  let at = events.indexOf(chosen);
  if (at >= 0) at += direction;
  else if (direction > 0) at = firstFrom(events, chosen?.timeS ?? view.fromS, timeOf);
  else at = firstFrom(events, chosen?.timeS ?? view.fromS + view.spanS, timeOf) - 1;
  const remark = events[at] || events.length < 2 ? "" : direction > 0 ? "Back at the first. " : "Round to the last. ";
  const event = events.at(at % events.length);
  choose(kind);
  centreOn(event.timeS, event, remark);
}

function zoom(direction) {
  const wider = SPANS_S.find((spanS) => spanS > view.spanS) ?? view.spanS;
  const narrower = SPANS_S.findLast((spanS) => spanS < view.spanS) ?? view.spanS;
  const timeS = view.chosen?.timeS ?? middleS();
  view.spanS = Math.min(direction > 0 ? narrower : wider, endS - startS);
  centreOn(timeS, view.chosen);
}

function nearestTo(timeS, timesS) {
  const after = firstFrom(timesS, timeS);
  return after === timesS.length || (after && timeS - timesS[after - 1] < timesS[after] - timeS) ? after - 1 : after;
}

// A minute opens at its start, or where its ECG is first held.
function showMinute(number) {
  const { timeS } = minutes[clamp(number, 0, minutes.length - 1)] ?? { timeS: startS };
  const tile = tilesBetween(timeS, timeS + 60).find(ecg.holds);
  moveTo(tile === undefined ? timeS : Math.max(tileStartS(tile), timeS));
}

function timeUnder(pointer, svg) {
  const { left, width } = svg.getBoundingClientRect();
  return startS + clamp((pointer.clientX - left) / width, 0, 1) * (endS - startS);
}

function bringIntoView() {
  viewer.scrollIntoView();
  plot.focus({ preventScroll: true });
}

const pan = (direction) => moveTo(view.fromS + (direction * view.spanS) / 2);
const turnMinute = (direction) => showMinute(byId("minute").selectedIndex + direction);

function wireControls() {
  for (const [key, kind] of kinds) {
    const button = Object.assign(document.createElement("button"), { disabled: !kind.events.length });
    button.textContent = `${kind.title} ${counted(kind.events.length)}`;
    button.title = index.classNames?.[key] ?? "";
    button.dataset.kind = key;
    button.addEventListener("click", () => step(1, kind));
    kind.button = byId("kinds").appendChild(button);
  }
  minutes.forEach(({ timeS, bpm, unsure }, at) => {
    const ectopic = index.classNames ? contents(timeS, minutes[at + 1]?.timeS ?? Infinity).match(/\d+ [SV]/g) ?? [] : [];
    const rate = bpm === null ? "no rate" : `${Math.round(bpm)} bpm${unsure ? " (unsure)" : ""}`;
    const lacking = tilesBetween(timeS, timeS + 60).some(ecg.holds) ? [] : ["not held"];
    byId("minute").add(new Option([clock(timeS), rate, ...ectopic, ...lacking].join(" · ")));
  });
  byId("minute").addEventListener("change", () => {
    showMinute(byId("minute").selectedIndex);
    if (!viewer.contains(document.activeElement)) plot.focus({ preventScroll: true });
  });
  byId("only-held").hidden = [...kinds.values()].every((kind) => kind.held.length === kind.events.length);
  byId("next").disabled = byId("previous").disabled = [...kinds.values()].every((kind) => !kind.events.length);
  const toNearest = () => {
    const middlesS = tilesBetween(startS, endS).filter(ecg.holds).map((tile) => tileStartS(tile + 0.5));
    centreOn(middlesS[nearestTo(middleS(), middlesS)] ?? startS);
  };
  const actions = {
    next: () => step(1), previous: () => step(-1), later: () => pan(1), earlier: () => pan(-1),
    "zoom-in": () => zoom(1), "zoom-out": () => zoom(-1), nearest: toNearest,
  };
  for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);

  byId("timeline").addEventListener("click", (click) => {
    const [timeS, events] = [timeUnder(click, byId("timeline")), reachable(view.kind)];
    const event = events[nearestTo(timeS, events.map(timeOf))];
    const reachS = (6 / byId("timeline").getBoundingClientRect().width) * (endS - startS);
    if (event && Math.abs(event.timeS - timeS) <= reachS) centreOn(event.timeS, event);
    else centreOn(timeS);
  });
}

function wireKeys() {
  const actions = new Map(Object.entries({
    N: () => step(1), P: () => step(-1), ARROWRIGHT: () => pan(1), ARROWLEFT: () => pan(-1),
    PAGEDOWN: () => turnMinute(1), PAGEUP: () => turnMinute(-1), HOME: () => moveTo(startS), END: () => moveTo(endS),
    "+": () => zoom(1), "=": () => zoom(1), "-": () => zoom(-1),
  }));
  viewer.addEventListener("keydown", (press) => {
    const key = press.key.toUpperCase();
    const action = kinds.has(key) ? () => step(press.shiftKey ? -1 : 1, kinds.get(key)) : actions.get(key);
    if (!action || press.ctrlKey || press.metaKey || press.altKey) return;
    press.preventDefault();
    action();
  });
}

function wireDragging() {
  let grip = null;
  strip.addEventListener("pointerdown", (press) => {
    grip = press.isPrimary && !press.button ? { x: press.clientX, fromS: view.fromS, hasMoved: false } : null;
    if (grip) strip.setPointerCapture(press.pointerId);
  });
  strip.addEventListener("pointermove", ({ clientX }) => {
    if (!grip || !(grip.hasMoved ||= Math.abs(clientX - grip.x) > 8)) return;
    moveTo(grip.fromS - ((clientX - grip.x) / strip.getBoundingClientRect().width) * view.spanS, true);
  });
  // A screen reader is told once, when the drag ends.
  strip.addEventListener("lostpointercapture", () => {
    if (grip?.hasMoved) moveTo(view.fromS);
    grip = null;
  });
}

function wireRestOfPage() {
  for (const link of document.querySelectorAll("a[data-kind]")) {
    link.addEventListener("click", (click) => {
      click.preventDefault();
      const kind = kinds.get(link.dataset.kind);
      const event = kind.events[firstFrom(kind.events, link.dataset.timeS - 1e-3, timeOf)];
      const chosen = "timeS" in link.dataset ? event : reachable(kind)[0];
      choose(kind);
      if (chosen) centreOn(chosen.timeS, chosen);
      bringIntoView();
    });
  }
  for (const svg of document.querySelectorAll(":is(#rate, #energy-over-time) .plot > svg")) {
    svg.classList.add("leads-to-strips");
    svg.addEventListener("click", (click) => {
      showMinute(minuteAt(timeUnder(click, svg)));
      bringIntoView();
    });
  }
}

// Ten seconds, as on paper; fewer on a narrow screen or of a fast heart.
function firstSpanS() {
  const intervalsS = Float64Array.from(beats.filter((beat) => beat.intervalS), (beat) => beat.intervalS).sort();
  const mostS = (strip.getBoundingClientRect().width / 36) * Math.min(intervalsS[intervalsS.length >> 1] || 0.6, 0.6);
  return Math.min(SPANS_S.findLast((spanS) => spanS <= Math.min(mostS, 10)) ?? SPANS_S[0], endS - startS);
}

byId("viewer-wanting").remove();
viewer.hidden = false;
view.spanS = firstSpanS();
wireControls();
wireKeys();
wireDragging();
wireRestOfPage();
choose([...kinds.values()].find((kind) => kind.events.length) ?? kinds.get("U"));
if (!restorePlace()) show();
addEventListener("hashchange", restorePlace);
let drawnWidth = plot.clientWidth;
new ResizeObserver(() => {
  if (drawnWidth === plot.clientWidth) return;
  drawnWidth = plot.clientWidth;
  markPlace = drawTimeline(byId("timeline"), view.kind.events, view.kind.colour);
  show("", true);
}).observe(plot);
