"""The encoder's gain control, and the comparison of the filtered signal with the levels that it sets.

The scale is the size of recent beats. When the signal turns faint, the heart may have paused or the recorder's gain
may have dropped. Following a pause would blow P waves and noise up into beats, so the scale is held until the faint
signal shows QRS complexes.
"""

import numpy as np
from numpy.typing import NDArray

from spikebeat.jit import jit

#: Each level has two channels: one spikes while the filtered signal is above it, and one while below its negative.
LEVELS = 8
#: Each level is 1.6 times the one below, and the third is the encoder's threshold.
LEVEL_MULTIPLES = 1.6 ** (np.arange(LEVELS) - 2.0)
#: A line that has not moved for this long (0.5 s) leaves the scale as it is, for when the signal comes back.
FROZEN_STEPS = 64

#: The scale is updated once a block (0.5 s).
BLOCK_STEPS = 64
#: A span (2 s) holds a beat even at 30 bpm, so its peak is the size of one.
BLOCKS_PER_SPAN = 4
#: The scale is the median peak of this many spans, a block apart. One artefact lies in fewer than half of them.
SPANS = 11
#: Beats that shrink by this factor may go unseen until the scale has followed.
GAIN_DROP = 3.0
#: So may beats that grow by this factor.
GAIN_RISE = 10.0

#: The usual size of a beat is known once this many blocks have had a peak near the scale. Artefacts seldom do.
MIN_USUAL_BEATS = 8
#: Near means within this factor.
USUAL_SPREAD = 1.5
#: The usual size then follows the scale by at most this factor a block, so that an artefact does not become usual.
USUAL_SIZE_STEP = 1.03
#: In a pause the scale stays at this share of the usual size: P waves remain small, and fibrillation still shows.
HELD_SHARE = 0.5
#: After a minute the scale follows the signal, whatever that is.
MAX_HELD_BLOCKS = 120

#: Until the usual size is known, the scale may be that of an electrode being put on. It falls at once to a faint
#: span, unless this many peaks have confirmed it.
MIN_CONFIRMING_BEATS = 3
#: A QRS returns to the baseline, and a moving electrode does not. The baseline has jumped if its mean changes from
#: one block to the next by this many times the scale. The peaks so far then confirm nothing.
BASELINE_JUMP = 1.5
#: Within this many blocks of a jump, half a span of faint signal is enough. Only once, as a slow heart looks the same.
AFTER_JUMP_BLOCKS = 4
#: The slow wave is the filtered signal, summed with this leak. So its own sum gives back the baseline.
SLOW_KEPT = 0.9

#: A drop in gain keeps the beats' shape. A faint peak is a QRS if its shape is within this factor of the usual one.
SHAPE_SPREAD = 1.25
#: It is one too if its curvature over its slow wave exceeds this, which P waves do not reach.
QRS_SHARPNESS = 0.25
#: Hiss alone gives a largest curvature of up to this many times the mean, which is subtracted first.
HISS_CREST = 4.5
#: The gain has dropped when the QRS complexes of a faint signal outnumber its other peaks by this many. One that
#: has both the usual shape and the sharpness counts twice.
MIN_FAINT_QRS = 4
#: Once the usual size is known, the shape is measured in one block of this many, which saves the host most of the work.
SHAPE_EVERY_BLOCKS = 8

#: Marks are bits. One on the last step of a block: the scale has just fallen, or the block dwarfs it.
GAIN_JUMPED = 1
#: A mark on the last step of a block: it held a wave that is large enough to be a QRS.
LARGE_WAVE = 2
#: That is, one over this share of the size of a beat.
LARGE_WAVE_SHARE = 0.35
#: A mark on the last step of a block: the beats have just stopped, and the baseline swings. A saturated amplifier
#: does that while it recovers, and the filter hides the swing from the liquid.
BASELINE_SWUNG = 4
#: That is, its means in the blocks since the last large wave span this many times the size of a filtered beat.
MIN_SWING = 2.5
#: It counts once this many blocks (1.5 s) have had no large wave, up to the block with the next one.
MIN_QUIET_BLOCKS = 3
#: A swing after this many (3 s) does not explain why the beats stopped.
MAX_QUIET_BLOCKS = 6

_STATE = np.dtype(
    [(name, np.int64) for name in ("steps", "blocks_done", "usual_beats", "held_blocks", "faint_qrs", "hasty_until")]
    + [("quiet_blocks", np.int64)]
    + [(name, np.bool_) for name in ("inverted", "holds", "was_hasty")]
    + [(name, np.float64) for name in ("peak", "usual_size", "usual_slow", "usual_curvature")]
    + [(name, np.float64) for name in ("previous", "max_curvature", "total_curvature", "max_slow")]
    + [(name, np.float64) for name in ("shift", "next_shift", "baseline", "min_baseline", "max_baseline")]
    + [("earlier_shifts", np.float64, 2)]
    + [("scales", np.float64, 2), ("levels", np.float64, LEVELS), ("blocks", np.float64, BLOCKS_PER_SPAN)]
    + [(name, np.float64, SPANS) for name in ("spans", "sorted_spans")]
)


class GainControl:
    """Compares the filtered signal with levels that follow its size. It sends no spike before `start`."""

    def __init__(self, threshold: float, holds_in_pauses: bool) -> None:
        self._shares = threshold * LEVEL_MULTIPLES
        self._state = np.zeros(1, _STATE)
        self._state["levels"], self._state["holds"] = np.inf, holds_in_pauses

    def start(self, warm_up: NDArray[np.float64]) -> None:
        """Take the first scale and the polarity from the largest wave of this filtered signal."""
        largest, state = warm_up[np.abs(warm_up).argmax()], self._state
        state["inverted"], state["levels"] = largest < 0, abs(largest) * self._shares
        state["blocks"] = state["spans"] = state["sorted_spans"] = state["scales"] = abs(largest)

    def compare(
        self, filtered: np.ndarray, slow: np.ndarray, still: np.ndarray, spikes: np.ndarray, marks: np.ndarray
    ) -> None:
        """Fill `spikes` and `marks` for these steps of a `Signal`."""
        _compare(filtered, slow, still, self._shares, self._state, spikes, marks)


@jit
def _compare(
    filtered: np.ndarray,
    slow: np.ndarray,
    still: np.ndarray,
    shares: np.ndarray,
    states: np.ndarray,
    spikes: np.ndarray,
    marks: np.ndarray,
) -> None:
    state = states[0]
    levels = state.levels
    for step, value in enumerate(filtered):
        if state.steps % BLOCK_STEPS == 0:
            state.previous = value
            state.max_curvature = state.total_curvature = state.max_slow = 0.0
            state.earlier_shifts[0], state.earlier_shifts[1] = state.earlier_shifts[1], state.shift
            state.shift, state.next_shift = state.next_shift, 0.0
        # A rise of the baseline late in a block shows mostly in the mean of the next.
        lateness = state.steps % BLOCK_STEPS / BLOCK_STEPS
        state.shift += (1 - lateness) * slow[step]
        state.next_shift += lateness * slow[step]
        curvature, state.previous = abs(value - state.previous), value
        state.max_curvature = max(state.max_curvature, curvature)
        state.total_curvature += curvature
        state.max_slow = max(state.max_slow, abs(slow[step]))
        state.steps += 1
        if still[step] >= FROZEN_STEPS:
            continue
        size, level = abs(value), 0
        while level < LEVELS and size > levels[level]:
            spikes[step, 2 * level + ((value < 0) != state.inverted)] = True
            level += 1
        state.peak = max(state.peak, size)
        if state.steps % BLOCK_STEPS == 0:
            marks[step] = _end_block(states)
            levels[:] = state.scales[0] * shares


@jit
def _end_block(states: np.ndarray) -> int:
    """Put the new scale first in `scales`, and give the block's mark."""
    state = states[0]
    blocks, spans, scales = state.blocks, state.spans, state.scales
    block = state.blocks_done = state.blocks_done + 1
    peak, state.peak = state.peak, 0.0
    blocks[block % BLOCKS_PER_SPAN] = peak
    oldest, spans[block % SPANS] = spans[block % SPANS], max(blocks)
    _replace_in_order(state.sorted_spans, oldest, spans[block % SPANS])
    if block <= BLOCKS_PER_SPAN + 1:
        # The warm-up is too short to be sure of a slow heart's first beat.
        spans.fill(max(spans))
        state.sorted_spans.fill(spans[0])
    span, scale, has_dropped = spans[block % SPANS], state.sorted_spans[SPANS // 2], False
    if state.holds:
        _judge_peak(states, peak, span)
        if not state.usual_size:
            span = _span_after_jumps(states, span)
        has_dropped = _has_dropped(states, span)
        if has_dropped:
            scale = span
            for place in range(BLOCKS_PER_SPAN):
                blocks[place] = min(blocks[place], span)
            spans.fill(span)
            state.sorted_spans.fill(span)
        scale = _held_scale(states, scale)
    size = max(scale, state.usual_size)
    marks = _judge_quiet(states, peak > LARGE_WAVE_SHARE * size, size)
    if has_dropped or GAIN_DROP * scale < scales[1] or peak > GAIN_RISE * scale:
        scales.fill(scale)
        return GAIN_JUMPED
    scales[0], scales[1] = scale, scales[0]
    return marks


@jit
def _judge_quiet(states: np.ndarray, is_large: bool, size: float) -> int:
    """The marks of a block, for its large wave and for a swing of the baseline since the one before."""
    state = states[0]
    is_due = state.holds and MIN_QUIET_BLOCKS - (not is_large) <= state.quiet_blocks <= MAX_QUIET_BLOCKS
    is_swung = is_due and _swing(states) > MIN_SWING * size
    state.quiet_blocks = 0 if is_large else state.quiet_blocks + 1
    return LARGE_WAVE * is_large | BASELINE_SWUNG * is_swung


@jit
def _swing(states: np.ndarray) -> float:
    """The first quiet blocks are added only now, which spares the host that work at most heart rates."""
    state = states[0]
    if state.quiet_blocks < MIN_QUIET_BLOCKS:
        state.baseline = state.min_baseline = state.max_baseline = 0.0
        for shift in state.earlier_shifts:
            _move_baseline(states, shift)
    _move_baseline(states, state.shift)
    return float(state.max_baseline - state.min_baseline)


@jit
def _move_baseline(states: np.ndarray, shift: float) -> None:
    state = states[0]
    state.baseline += (1 - SLOW_KEPT) * shift
    state.min_baseline = min(state.min_baseline, state.baseline)
    state.max_baseline = max(state.max_baseline, state.baseline)


@jit
def _judge_peak(states: np.ndarray, peak: float, span: float) -> None:
    """Count the QRS complexes of a faint signal, or learn the shape of the patient's usual beats.

    A block's shape is two ratios to its peak: its largest slow wave, and its total curvature.
    """
    state, scale = states[0], states[0].scales[0]
    if GAIN_DROP * span < state.usual_size:
        if 2 * peak > span:
            is_alike = _is_near(state.max_slow, state.usual_slow * peak, SHAPE_SPREAD)
            is_alike &= _is_near(state.total_curvature, state.usual_curvature * peak, SHAPE_SPREAD)
            curvature = state.max_curvature - HISS_CREST / BLOCK_STEPS * state.total_curvature
            signs = int(is_alike) + int(curvature > QRS_SHARPNESS * state.max_slow)
            state.faint_qrs = state.faint_qrs + signs if signs else max(state.faint_qrs - 1, 0)
        return
    state.faint_qrs = 0
    is_due = not state.usual_size or state.blocks_done % SHAPE_EVERY_BLOCKS == 0
    if is_due and _is_near(peak, scale, USUAL_SPREAD):
        state.usual_beats = min(state.usual_beats + 1, MIN_USUAL_BEATS)
        state.usual_slow += (state.max_slow / peak - state.usual_slow) / state.usual_beats
        state.usual_curvature += (state.total_curvature / peak - state.usual_curvature) / state.usual_beats


@jit
def _is_near(one: float, other: float, factor: float) -> bool:
    return one < factor * other and other < factor * one


@jit
def _span_after_jumps(states: np.ndarray, span: float) -> float:
    """Note a jump of the baseline. Give the peak of the span or, if it is faint after one, of its later half."""
    state, scale = states[0], states[0].scales[0]
    block = state.blocks_done
    if (1 - SLOW_KEPT) * abs(state.shift) > BASELINE_JUMP * max(scale, span):
        state.usual_beats, state.hasty_until = 0, block + AFTER_JUMP_BLOCKS
    half_span = max(state.blocks[block % BLOCKS_PER_SPAN], state.blocks[(block - 1) % BLOCKS_PER_SPAN])
    if block <= state.hasty_until and not state.was_hasty and GAIN_DROP * half_span < scale:
        state.was_hasty = True
        return float(half_span)
    return span


@jit
def _has_dropped(states: np.ndarray, span: float) -> bool:
    """Whether the scale should fall to this span at once, and not wait for the median."""
    state, scale = states[0], states[0].scales[0]
    if not state.usual_size:
        has_dropped = (GAIN_DROP if state.usual_beats < MIN_CONFIRMING_BEATS else GAIN_RISE) * span < scale
    elif GAIN_DROP * span >= state.usual_size:
        # An artefact had raised the scale, and is over.
        return bool(GAIN_DROP * span < scale)
    else:
        has_dropped = state.faint_qrs >= MIN_FAINT_QRS or state.held_blocks >= MAX_HELD_BLOCKS
    if has_dropped:
        state.usual_size, state.usual_beats = 0.0, 0
    return bool(has_dropped)


@jit
def _held_scale(states: np.ndarray, median: float) -> float:
    """The scale, given the median of the spans."""
    state = states[0]
    if GAIN_DROP * median < state.usual_size:
        state.held_blocks += 1
        return float(HELD_SHARE * state.usual_size)
    state.held_blocks = 0
    if state.usual_size:
        state.usual_size = min(max(median, state.usual_size / USUAL_SIZE_STEP), state.usual_size * USUAL_SIZE_STEP)
    elif state.usual_beats >= MIN_USUAL_BEATS:
        state.usual_size = median
    return median


@jit
def _replace_in_order(values: np.ndarray, old: float, new: float) -> None:
    at = 0
    while values[at] < old:
        at += 1
    while at and values[at - 1] > new:
        values[at], at = values[at - 1], at - 1
    while at + 1 < len(values) and values[at + 1] < new:
        values[at], at = values[at + 1], at + 1
    values[at] = new
