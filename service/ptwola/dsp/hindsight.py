"""What a file allows and a stream does not: lining the recordings up, and learning the room before starting."""

import numpy as np

from ptwola.dsp.arrays import Samples
from ptwola.dsp.channel import Channel
from ptwola.dsp.driver import Driver
from ptwola.dsp.engines import RoomEngine
from ptwola.dsp.offset import far_onset, find_lag
from ptwola.dsp.plan import Plan
from ptwola.dsp.readings import TICK_S
from ptwola.dsp.sources import BlockSource, Cursor

# The far end is fed this long before its echo, so that a shrinking delay has room: 500 ppm for nearly three hours.
_RESERVE_S = 5.0
_BEFORE_LAG_S = 0.005
_REHEARSAL_S = 12.0
_TICKS_PER_PIECE = 8


def prepare(plan: Plan, far: BlockSource, mic: BlockSource) -> tuple[Driver, Cursor]:
    """A driver that already knows the echo at the microphone's first sample, and the far end to feed it."""
    onset = far_onset(plan, far)
    if onset is None:
        return Driver(plan), Cursor(far, plan.far_channels)
    if plan.delay_ms == "auto":
        lag = (find_lag(plan, far, mic, onset) or 0) - plan.samples(1000 * _BEFORE_LAG_S)
    else:
        lag = plan.samples(plan.delay_ms)
    reserve = plan.samples(1000 * _RESERVE_S)
    engine = RoomEngine(plan, lead=reserve - lag, delay=reserve, hindsight=True)
    _rehearse(plan, engine, far, mic, max(onset + lag, 0))
    driver, cursor = _cued(plan, engine, far, 0)
    for channel in engine.channels:
        channel.restart(driver.tape)
    return driver, cursor


def _cued(plan: Plan, engine: RoomEngine, far: BlockSource, start: int) -> tuple[Driver, Cursor]:
    """Ready for microphone sample `start`, with the far end up to there on its tape."""
    driver = Driver(plan, engine)
    history = driver.tape.history
    cursor = Cursor(far, plan.far_channels, start + engine.channels[0].lead - history)
    past = cursor.take_padded(history)
    driver.inputs.heard_far(past)
    driver.tape.far[:, :history] = past.T
    return driver, cursor


def _rehearse(plan: Plan, engine: RoomEngine, far: BlockSource, mic: BlockSource, start: int) -> None:
    """Run the first stretch of echo, then learn it again last piece first, to end up at the room as it first was."""
    driver, far_cursor = _cued(plan, engine, far, start)
    history, piece = driver.tape.history, _TICKS_PER_PIECE * plan.frames(TICK_S) * plan.hop
    past = driver.tape.far[:, :history].copy()
    heard = Cursor(mic, plan.mic_channels, start).take(plan.samples(1000 * _REHEARSAL_S))
    heard = heard[: len(heard) // piece * piece]
    played = far_cursor.take_padded(len(heard))
    places = []
    for at in range(0, len(heard), piece):
        places.append([(channel.delay, channel.controls.jumps) for channel in engine.channels])
        driver.process(played[at : at + piece], heard[at : at + piece])

    spare = (0, plan.fft_size + 16)
    far_tape = np.ascontiguousarray(np.pad(np.concatenate([past, played.T], axis=1), ((0, 0), spare)))
    for index, channel in enumerate(engine.channels):
        mic_tape = np.pad(heard[:, index], (history, spare[1]))
        _learn_backwards(plan, channel, far_tape, mic_tape, history, piece, [row[index] for row in places])
        channel.place(channel.delay - start * channel.clock.drift)


def _learn_backwards(
    plan: Plan, channel: Channel, far: Samples, mic: Samples, first: int, piece: int, places: list[tuple[float, int]]
) -> None:
    """`places` holds the channel's delay and its count of jumps at the start of each piece."""
    channel.clock.drift = channel.clock.average
    delay, jumps = channel.delay, channel.controls.jumps
    for number, (delay_then, jumps_then) in reversed(list(enumerate(places))):
        # Between jumps, the settled drift tells the delay better than the loop knew it at the time.
        delay = delay - piece * channel.clock.drift if jumps_then == jumps else delay_then
        channel.place(delay)
        if jumps_then == jumps:
            # Frames that reach before the microphone's start would teach a silent room.
            skipped = 0 if number else min(plan.fft_size, piece)
            channel.learn(far, mic, first + number * piece + skipped, (piece - skipped) // plan.hop)
        jumps = jumps_then
    channel.place(delay)
