"""One microphone's frame loop, and the entry points by which Python runs it."""

import math
from typing import NamedTuple

from ptwola.dsp.arrays import Samples
from ptwola.dsp.gain_model import BAND_FEATURES, BANDS, STEP_S
from ptwola.dsp.kernels.activity import Activity, new_activity, observe
from ptwola.dsp.kernels.blend import Blend, blend_frame, new_blend
from ptwola.dsp.kernels.coherence import correlate, remember
from ptwola.dsp.kernels.dc_bypass import DcBypass, new_dc_bypass, put_back, take_out
from ptwola.dsp.kernels.echo_filter import LINEAR, EchoFilter, filter_frame, new_echo_filter
from ptwola.dsp.kernels.far_end import FarEnd, advance, new_far_end, newest_power
from ptwola.dsp.kernels.features import SMOOTH_LINEAR, Features, measure, new_features
from ptwola.dsp.kernels.handle import Handle, borrow
from ptwola.dsp.kernels.jit import entry_point, kernel
from ptwola.dsp.kernels.lanes import LANES, load, splat, store, total, zeros
from ptwola.dsp.kernels.meters import Meters, add_frame, new_meters, take_means
from ptwola.dsp.kernels.monitor import Monitor, new_monitor, take_readings
from ptwola.dsp.kernels.network import Network, infer, new_network
from ptwola.dsp.kernels.presence import is_new_far_end
from ptwola.dsp.kernels.residual import allow_for_new_room
from ptwola.dsp.kernels.review import Review, exchange_frame, exchange_step, new_review
from ptwola.dsp.kernels.steering import Steering, new_steering, steer
from ptwola.dsp.kernels.suppressor import Suppressor, choose_gains, new_suppressor, suppress
from ptwola.dsp.kernels.synthesis import Synthesis, new_synthesis, synthesise
from ptwola.dsp.kernels.transform import Transform, forward, forward_windowed, new_transform, spectrum_width
from ptwola.dsp.kernels.vectormath import power
from ptwola.dsp.plan import Plan
from ptwola.dsp.readings import TICK_S

_ADAPT_HOLD_S = 0.15  # after the far end stops, its echo still teaches the tail
_RING_OUT_S = 1.2  # and a live room's echo outlasts the tail
_FADE_S = 0.03
_NEXT_CHANNEL_WEIGHT = 0.7  # unequal, so that loudspeakers in anti-phase do not vanish from the search


class Pipeline(NamedTuple):
    steering: Steering
    transform: Transform
    far: FarEnd
    aligned_activity: Activity
    coming_activity: Activity
    echo: EchoFilter
    blend: Blend
    dc: DcBypass
    features: Features
    network: Network
    review: Review
    suppressor: Suppressor
    meters: Meters
    monitor: Monitor
    synthesis: Synthesis
    mic: Samples  # (2, width)
    out: Samples  # (2, width)
    coming: Samples  # (2, width): the far end's spectrum before the bulk delay
    coming_power: Samples  # (width,)
    sample_rate: int
    hop: int
    stride: int  # frames between two steps of the search and the gain model
    tick_frames: int
    suppressing: bool


def new_pipeline(plan: Plan, *, hindsight: bool = False) -> Pipeline:
    stride, width = plan.frames(STEP_S), spectrum_width(plan.fft_size)
    echo = new_echo_filter(plan)
    steering = new_steering(plan, echo.main, stride)
    return Pipeline(
        steering=steering,
        transform=new_transform(plan.fft_size),
        far=new_far_end(plan),
        aligned_activity=new_activity(plan),
        coming_activity=new_activity(plan, stride),
        echo=echo,
        blend=new_blend(plan),
        dc=new_dc_bypass(plan),
        features=new_features(plan, stride),
        network=new_network(),
        review=new_review(plan.fft_size, stride, waiting=hindsight and plan.suppression != "off"),
        suppressor=new_suppressor(plan, stride),
        meters=new_meters(plan),
        monitor=new_monitor(steering.tick_s),
        synthesis=new_synthesis(plan),
        mic=zeros(2, width),
        out=zeros(2, width),
        coming=zeros(2, width),
        coming_power=zeros(width),
        sample_rate=plan.sample_rate,
        hop=plan.hop,
        stride=stride,
        tick_frames=plan.frames(TICK_S),
        suppressing=plan.suppression != "off",
    )


@entry_point
def new_handle(pipeline: Pipeline) -> Handle:
    return Handle(pipeline)


@entry_point
def run(
    handle: Handle, far: Samples, mic: Samples, start: int, frames: int, out: Samples, longest: int
) -> tuple[int, int]:
    """Process `frames` hops from index `start` of the far end (channels, samples) and the microphone (samples,).

    It stops early where `steer` leaves steps to Python, and returns the frames done and those steps. With an empty
    `out` the frames are a replay: the filter's past frames are read anew, it adapts, and that is all.
    """
    return _run(handle, far, mic, start, frames, out, longest)


@kernel
def _run(
    handle: Handle, far: Samples, mic: Samples, start: int, frames: int, out: Samples, longest: int
) -> tuple[int, int]:
    p: Pipeline = borrow(handle)
    controls, learn_only = p.steering.controls[0], len(out) == 0
    first = 1 - p.far.ring_frames if learn_only else 0
    controls.delay += first * p.hop * controls.drift
    for frame in range(first, frames):
        end = start + (frame + 1) * p.hop
        controls.delay += p.hop * controls.drift
        advance(p.far, p.transform, far, end, controls.delay)
        if frame < 0:
            continue
        observe(p.aligned_activity, newest_power(p.far))
        forward_windowed(p.transform, mic, end, p.far.window, p.mic)
        playing = p.aligned_activity.state[0].idle_s <= _ADAPT_HOLD_S
        # Digital silence is a muted microphone, not a silent room: the filter is kept for when it returns.
        adapting = playing and _is_live(mic, end - p.transform.size, p.hop) and _is_live(mic, end - p.hop, p.hop)
        filter_frame(p.echo, p.far, p.mic, adapting)
        if learn_only:
            continue

        controls.linear_share = _fade(controls.linear_share, controls.echo_possible, p.hop / p.sample_rate)
        blend_frame(p.blend, p.echo, p.mic, controls.linear_share, p.steering.presence[0].located, p.out)
        dc_level = take_out(p.dc, p.out, p.echo.powers[LINEAR])
        controls.frame += 1
        if controls.frame % p.stride == 0:
            _search(p, far, end)
            if p.suppressing:
                _update_gains(p, adapting)
        if len(p.review.frames):
            dc_level = exchange_frame(p.review, p.out, dc_level)
        suppress(p.suppressor, p.out)
        put_back(p.dc, p.out, dc_level)
        due = end - p.transform.size - len(p.review.frames) * p.hop
        heard, sent = synthesise(p.synthesis, p.transform, p.out, mic[due:], out[frame * p.hop :])
        add_frame(p.meters, p.echo, p.mic, heard, sent, playing)
        if controls.frame % p.tick_frames == 0:
            readings = take_means(p.meters, p.tick_frames)
            take_readings(p.monitor, readings)
            steps = steer(p.steering, p.echo.main, readings, p.coming_activity.state[0], longest)
            if steps:
                return frame + 1, steps
    return frames, 0


@kernel
def _is_live(signal: Samples, start: int, count: int) -> bool:
    for n in range(start, start + count):  # noqa: SIM110 - numba has no generators here
        if signal[n] != 0:
            return True
    return False


@kernel
def _fade(share: float, wanted: bool, step_s: float) -> float:
    """In at once, since echo may be coming; out gently."""
    return 1.0 if wanted else max(share - step_s / _FADE_S, 0.0)


@kernel
def _search(p: Pipeline, far: Samples, end: int) -> None:
    controls, size = p.steering.controls[0], p.transform.size
    first = end - controls.search_origin - size
    for n in range(0, size, LANES):
        mixed = splat(0)
        for channel in range(len(far) - 1, -1, -1):
            mixed = _NEXT_CHANNEL_WEIGHT * mixed + load(far, (channel, first + n))
        store(p.transform.frame, n, mixed * load(p.far.window, n))
    forward(p.transform, p.coming)
    frame_power = splat(0)
    for k in range(0, size // 2 + 1, LANES):
        store(p.coming_power, k, power(load(p.coming, (0, k)), load(p.coming, (1, k))))
        frame_power += load(p.coming_power, k) * load(p.meters.audible, k)
    observe(p.coming_activity, total(frame_power))
    # At once, without waiting for the tick.
    controls.echo_possible |= is_new_far_end(p.steering.presence[0], p.coming_activity.state[0].peak)
    remember(p.steering.search, p.coming, p.mic)
    if controls.searching and p.coming_activity.state[0].idle_s < 1:
        correlate(p.steering.search)


@kernel
def _update_gains(p: Pipeline, adapting: bool) -> None:
    controls, presence, coming = p.steering.controls[0], p.steering.presence[0], p.coming_activity.state[0]
    allow_for_new_room(p.features.residual, p.echo.state[0].log_lead)
    measure(p.features, p.echo.powers, p.coming_power, coming.peak, adapting)
    # Until the echo is found it may be as late as the search reaches.
    quiet_s = min(p.aligned_activity.state[0].idle_s, coming.idle_s - (0 if presence.located else 1))
    wanted = controls.echo_possible and quiet_s < _RING_OUT_S
    controls.suppressor_share = _fade(controls.suppressor_share, wanted, p.features.step_s)
    call = p.features.values[BAND_FEATURES * BANDS :]
    call[0] = presence.located
    call[1] = min(presence.unheard_s / 2, 1)
    call[2] = min(max(p.echo.state[0].log_lead, -1), 2)
    call[3] = min(p.echo.state[0].adapted_frames * p.hop / p.sample_rate / 2, 1)
    call[4] = min(coming.idle_s, 1)
    call[5] = min(p.aligned_activity.state[0].idle_s, 1)
    call[6] = math.log10(coming.peak / coming.floor) / 4 if coming.floor else 0
    call[7] = min((controls.delay - controls.search_origin) / p.sample_rate, 1)
    if controls.suppressor_share:
        infer(p.network, p.features.values)
    log_odds, levels, share = p.network.log_odds, p.features.means[SMOOTH_LINEAR], controls.suppressor_share
    heard_s = p.features.state[0].heard_s
    if len(p.review.frames):
        levels, share, heard_s = exchange_step(p.review, p.features.values, log_odds, levels, share, heard_s)
        log_odds = p.review.log_odds
    choose_gains(p.suppressor, log_odds, levels, heard_s, share)
