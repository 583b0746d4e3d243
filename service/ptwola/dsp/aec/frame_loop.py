"""The block diagram as code: what happens to each frame."""

from typing import NamedTuple

import numpy as np

from ptwola.dsp.arrays import Integers, Samples
from ptwola.dsp.bank.analysis import Analysis, analyse, new_analysis
from ptwola.dsp.bank.dc_bypass import DcBypass, new_dc_bypass, put_back, take_out
from ptwola.dsp.bank.far_history import FarHistory, remember_far
from ptwola.dsp.bank.far_terms import FarTerms, advance, is_playing, new_far_terms
from ptwola.dsp.bank.synthesis import Synthesis, new_synthesis, synthesise
from ptwola.dsp.delay.controller import control_delay, next_delay
from ptwola.dsp.delay.stage import DelayStage, find_echo, new_delay_stage
from ptwola.dsp.linear.output_selector import OutputSelector, new_selector, select_output
from ptwola.dsp.linear.subtractor import Subtractor, new_subtractor, subtract
from ptwola.dsp.metrics.meters import Meters, add_frame, new_meters, take_means
from ptwola.dsp.metrics.monitor import Monitor, new_monitor, take_readings
from ptwola.dsp.metrics.readings import TICK_S
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.handle import nth
from ptwola.dsp.simd.jit import entry_point, kernel, stage
from ptwola.dsp.suppressor.gains import hears_echo, output_share
from ptwola.dsp.suppressor.near_speech import is_sounding
from ptwola.dsp.suppressor.stage import Suppressor, listen, new_suppressor, suppress, update_gains

# What `run` does with its frames. FROZEN puts them out with the filters and gains as they are. REPLAY has one
# microphone's filter reread the far end before them at its present delay, and learn from them, and that is all.
NORMAL, FROZEN, REPLAY = range(3)


class Microphone(NamedTuple):
    """The stages that belong to one microphone."""

    terms: FarTerms  # the far end at this microphone's delay
    analysis: Analysis
    dc: DcBypass
    subtractor: Subtractor
    selector: OutputSelector
    delay: DelayStage
    suppressor: Suppressor
    synthesis: Synthesis
    meters: Meters
    monitor: Monitor
    frames: Integers  # (1,): how many were put out
    step_frames: int  # between two steps of the spectral match and the gain model
    tick_frames: int  # between two decisions of the delay controller


def new_microphone(plan: Plan, far: FarHistory, channel: int, *, lookahead: bool) -> Microphone:
    stride, subtractor = far.step_samples // plan.hop, new_subtractor(plan)
    delay = new_delay_stage(plan, far, subtractor.main)
    return Microphone(
        terms=new_far_terms(plan, far.transform),
        analysis=new_analysis(plan, far.transform),
        dc=new_dc_bypass(plan),
        subtractor=subtractor,
        selector=new_selector(plan),
        delay=delay,
        suppressor=new_suppressor(plan, stride, delay.match, channel, lookahead=lookahead),
        synthesis=new_synthesis(plan, far.transform),
        meters=new_meters(plan),
        monitor=new_monitor(plan.frames(TICK_S) * plan.frame_s),
        frames=np.zeros(1, np.int64),
        step_frames=stride,
        tick_frames=plan.frames(TICK_S),
    )


@entry_point
def run(
    far: FarHistory,
    mics: Microphone,
    played: Samples,
    heard: Samples,
    start: int,
    frames: int,
    out: Samples,
    at: int,
    mode: int,
) -> tuple[int, bool]:
    """Process `frames` hops from index `start` of `played` and `heard` into `out` from index `at`.

    All three have shape (channels, samples). Returns the frames done, and whether Python has to act before the next.
    """
    hop, attention = mics.analysis.hop, False
    if mode == REPLAY:
        _replay(mics, played, heard[0], start, frames)
        return frames, False
    for frame in range(frames):
        end, step = start + (frame + 1) * hop, (mics.frames[0] + 1) % mics.step_frames == 0
        if step:
            remember_far(far, played, end)
        for index in range(len(heard)):
            mic, cleaned = nth(mics, index), out[index, at + frame * hop :]
            attention |= _process_frame(far, mic, played, heard[index], end, cleaned, step, mode == FROZEN)
        if attention:
            return frame + 1, True
    return frames, False


@kernel
def _process_frame(
    far: FarHistory, mic: Microphone, played: Samples, heard: Samples, end: int, out: Samples, step: bool, frozen: bool
) -> bool:
    linear, suppressor, spectrum = mic.subtractor, mic.suppressor, mic.selector.spectrum
    due = end - mic.analysis.transform.size - len(suppressor.lookahead.frames) * mic.analysis.hop
    mic.frames[0] += 1

    playing, adapting = _subtract_echo(mic, played, heard, end, not frozen)
    select_output(mic.selector, linear, mic.analysis.spectrum, mic.delay.controller.controls[0].located, frozen)
    if step and not frozen:
        find_echo(mic.delay, far, spectrum)
        listen(suppressor, linear, spectrum, mic.delay, far, mic.terms.activity.state[0].idle_s, adapting)
    attention = step and update_gains(suppressor, linear, mic.delay, far)
    offset = suppress(suppressor, spectrum, mic.dc.state[0].taken, step, frozen)
    put_back(mic.dc, spectrum, offset)
    power_in, power_out = synthesise(
        mic.synthesis, spectrum, heard[due:], offset, output_share(suppressor.gains), not frozen, out
    )
    add_frame(mic.meters, linear, mic.analysis.spectrum, power_in, power_out, playing)
    if mic.frames[0] % mic.tick_frames == 0:
        readings = take_means(mic.meters, mic.tick_frames)
        near = suppressor.near
        take_readings(mic.monitor, readings, near.state[0].speaking, is_sounding(near), hears_echo(suppressor.gains))
        attention |= control_delay(mic.delay.controller, linear.main, readings, mic.delay.match, far) != 0
    return attention and not frozen


@stage
def _subtract_echo(mic: Microphone, played: Samples, heard: Samples, end: int, may_adapt: bool) -> tuple[bool, bool]:
    """Returns whether the far end's echo could be heard, and whether the filters were to adapt."""
    advance(mic.terms, played, end, next_delay(mic.delay.controller, mic.analysis.hop))
    playing, live = is_playing(mic.terms), analyse(mic.analysis, heard, end)
    take_out(mic.dc, mic.analysis.spectrum, live)
    # Digital silence is a muted microphone, and what the microphone had first is no echo.
    adapting = may_adapt and playing and live and not mic.delay.wiring.state[0].mic_leads
    subtract(mic.subtractor, mic.terms, mic.analysis.spectrum, adapting)
    return playing, adapting


@kernel
def _replay(mic: Microphone, played: Samples, heard: Samples, start: int, frames: int) -> None:
    hop, past, controller = mic.analysis.hop, mic.terms.ring_frames - 1, mic.delay.controller
    next_delay(controller, -past * hop)
    for frame in range(-past, 0):
        advance(mic.terms, played, start + (frame + 1) * hop, next_delay(controller, hop))
        is_playing(mic.terms)
    for frame in range(frames):
        _subtract_echo(mic, played, heard, start + (frame + 1) * hop, True)
