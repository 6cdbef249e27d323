// Read what browse/packing.py and content.py wrote.

async function inflated(bytes) {
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

function packedBytes(name) {
  const text = atob(document.getElementById(`packed-${name}`).textContent);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

function sums(differences) {
  let sum = 0;
  return differences.map((difference) => (sum += difference));
}

// The index of the first item whose key is at least `value`.
function firstFrom(sorted, value, key = (item) => item) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (key(sorted[middle]) < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

const index = JSON.parse(new TextDecoder().decode(await inflated(packedBytes("index"))));
const { startS, endS, tileS, colours } = index;
const timeOf = (item) => item.timeS;
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
const between = (items, fromS, toS) => items.slice(firstFrom(items, fromS, timeOf), firstFrom(items, toS, timeOf));
const beatsOf = ({ ticks, labels }) => sums(ticks).map((tick, at) => ({ timeS: tick / index.ticksHz, label: labels[at] }));

const beats = beatsOf(index.beats);
const annotations = index.reference ? beatsOf(index.reference) : [];
const unusable = index.unusable.map(([timeS, untilS, reason]) => ({ timeS, untilS, reason }));
const episodes = (index.episodes ?? []).map(([timeS, untilS, reason]) => ({ timeS, untilS, reason }));
const minutes = index.minutes.map(([timeS, bpm, unsure]) => ({ timeS, bpm, unsure }));
const unsureMinutes = minutes.flatMap(({ timeS, bpm, unsure }, at) =>
  unsure ? [{ timeS, untilS: minutes[at + 1]?.timeS ?? endS, reason: `${Math.round(bpm)} bpm, with wide bounds` }] : []);
beats.forEach((beat, at) => (beat.intervalS = at ? beat.timeS - beats[at - 1].timeS : null));
// No RR interval is known across an unusable stretch.
let afterStretch = 0;
for (const { timeS, untilS } of unusable) {
  while (afterStretch < beats.length && beats[afterStretch].timeS <= timeS) afterStretch++;
  for (let at = afterStretch; at < beats.length && (!at || beats[at - 1].timeS < untilS); at++) beats[at].intervalS = null;
}
if (index.reference) {
  const { missed, false: spurious, mislabelled, mislabelledAs } = index.reference;
  for (const at of sums(missed)) annotations[at].fault = "missed";
  for (const at of sums(spurious)) beats[at].fault = "false";
  sums(mislabelled).forEach((at, nth) => Object.assign(beats[at], { fault: "mislabelled", annotated: mislabelledAs[nth] }));
}

const tileCount = index.tileBytes.ecg.length;
const tileAt = (timeS) => clamp(Math.floor((timeS - startS) / tileS), 0, tileCount - 1);
const tileStartS = (tile) => startS + tile * tileS;
const firstRowOf = (tile, rowsHz) => Math.floor(tile * tileS * rowsHz + 0.5);

function tilesBetween(fromS, toS) {
  const first = tileAt(fromS + 1e-6);
  return Array.from({ length: tileAt(toS - 1e-6) - first + 1 }, (_, at) => first + at);
}

// Tiles are unpacked when they are first shown, and the latest are kept.
function layer(name, unpack) {
  const [bytes, sizes, kept] = [packedBytes(name), index.tileBytes[name], new Map()];
  const ends = sums(sizes);
  const read = (tile) => {
    if (kept.size > 64) kept.clear();
    if (!kept.has(tile)) {
      kept.set(tile, inflated(bytes.subarray(ends[tile] - sizes[tile], ends[tile])).then((buffer) => unpack(buffer, tile)));
    }
    return kept.get(tile);
  };
  const holds = (tile) => sizes[tile] > 0;
  return { holds, read: (tiles) => Promise.all(tiles.map((tile) => (holds(tile) ? read(tile) : null))) };
}

// Pairs of a time and a value, which is null where a sample is missing.
const ecg = layer("ecg", (buffer, tile) => {
  const [low, high] = [0, 8].map((at) => new DataView(buffer).getFloat64(at, true));
  const { fsHz, binSamples, topLevel } = index;
  const [stride, offset] = binSamples > 1 ? [binSamples / 2, binSamples / 4 - 0.5] : [1, 0];
  let level = 0;
  return Array.from(new Uint8Array(buffer, 16), (change, at) => {
    level = (level + change) % 256;
    const timeS = startS + (firstRowOf(tile, fsHz) + offset + at * stride) / fsHz;
    return [timeS, level > topLevel ? null : low + (level / topLevel) * (high - low)];
  });
});

// Pairs of a time and a row.
const spikes = layer("spikes", (buffer, tile) => {
  const [steps, firstStep, found] = [new DataView(buffer).getUint32(0, true), firstRowOf(tile, index.stepsHz), []];
  let place = 0;
  for (const gap of new Uint8Array(buffer, 4)) {
    place += gap;
    if (gap === 255) continue;
    found.push([startS + (firstStep + (place % steps)) / index.stepsHz, Math.floor(place / steps)]);
    place += 1;
  }
  return found;
});
