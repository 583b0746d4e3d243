"""The suppressor put together: features, gain model, detectors, look-ahead, gains and denoiser."""

from typing import NamedTuple

from ptwola.dsp.arrays import Samples
from ptwola.dsp.bank.bands import BANDS, band_mean
from ptwola.dsp.bank.far_history import FarHistory
from ptwola.dsp.delay.echo_detector import EchoDetector, detect_echo, new_detector
from ptwola.dsp.delay.spectral_match import SpectralMatch
from ptwola.dsp.delay.stage import DelayStage, is_untracked, new_echo
from ptwola.dsp.denoiser.stage import Denoiser, listen_for_noise, lower_gains, new_denoiser
from ptwola.dsp.linear.subtractor import Subtractor
from ptwola.dsp.plan import Plan
from ptwola.dsp.simd.jit import kernel, stage
from ptwola.dsp.simd.vector import LANES, load, store
from ptwola.dsp.suppressor import decision as rows
from ptwola.dsp.suppressor.call_features import measure_call
from ptwola.dsp.suppressor.echo_onset import EchoOnset, follow_onset, new_echo_onset
from ptwola.dsp.suppressor.features import (
    SMOOTH_LINEAR,
    Features,
    limit,
    measure_linear_stage,
    measure_match,
    measure_onset,
    new_features,
)
from ptwola.dsp.suppressor.fine_structure import measure_contrast
from ptwola.dsp.suppressor.gains import Gains, apply_gains, choose_gains, new_gains
from ptwola.dsp.suppressor.howl_guard import HowlGuard, guard, is_returned, new_howl_guard
from ptwola.dsp.suppressor.lookahead import Lookahead, exchange_contrast, exchange_frame, exchange_step, new_lookahead
from ptwola.dsp.suppressor.model import BAND_FEATURES, ECHO_PRESENT, GAINS, NEAR_SPEECH, ONLY_SPEECH
from ptwola.dsp.suppressor.near_speech import NearSpeech, follow_speech, new_near_speech
from ptwola.dsp.suppressor.network import Network, infer, new_network
from ptwola.dsp.suppressor.vad import Vad, detect_voice, new_vad

# The detector takes the first syllables of an echo at a new lag for a talker. This share comes off its probability.
_NEW_ECHO_DOUBT = 0.6


class Suppressor(NamedTuple):
    features: Features
    network: Network
    vad: Vad
    detector: EchoDetector
    onset: EchoOnset
    howl: HowlGuard
    lookahead: Lookahead
    near: NearSpeech
    gains: Gains
    denoiser: Denoiser


def new_suppressor(plan: Plan, stride: int, match: SpectralMatch, channel: int, *, lookahead: bool) -> Suppressor:
    denoiser = new_denoiser(plan, stride)
    return Suppressor(
        features=new_features(plan, stride),
        network=new_network(),
        vad=new_vad(plan),
        detector=new_detector(stride * plan.frame_s),
        onset=new_echo_onset(stride * plan.frame_s),
        howl=new_howl_guard(match),
        lookahead=new_lookahead(plan.fft_size, stride, waiting=lookahead),
        near=new_near_speech(stride * plan.frame_s),
        gains=new_gains(plan, stride, channel, denoiser.floor, lookahead=lookahead),
        denoiser=denoiser,
    )


@stage
def listen(
    s: Suppressor,
    linear: Subtractor,
    spectrum: Samples,
    delay: DelayStage,
    far: FarHistory,
    aligned_idle_s: float,
    adapting: bool,
) -> None:
    """Run the gain model on one step, whose linear output is `spectrum`."""
    features, controls, activity = s.features, delay.controller.controls[0], far.activity.state[0]
    measure_linear_stage(features, linear.powers, activity.peak, adapting)
    measure_onset(features, spectrum)
    measure_match(features, delay.match, far, controls.cancelling)
    measure_call(features.values[BAND_FEATURES], linear, delay, far, aligned_idle_s)
    limit(features)
    infer(s.network, features.values)
    detect_voice(s.vad, s.network, features.values, delay.match.prints)
    heard_s, level = features.state[0].heard_s, band_mean(features.means[SMOOTH_LINEAR])
    detect_echo(s.detector, controls, activity, aligned_idle_s, s.network.verdicts[ECHO_PRESENT], heard_s > 0)
    follow_onset(s.onset, level, heard_s, activity.idle_s == 0, linear.state[0].muted)
    if not len(s.lookahead.frames):  # a file cannot howl
        guard(s.howl, delay.match, far, delay.wiring)


@stage
def update_gains(s: Suppressor, linear: Subtractor, delay: DelayStage, far: FarHistory) -> bool:
    """Set the gains from the model's last step. Returns whether the near talker has started or stopped."""
    decision = s.gains.decision
    for n in range(0, GAINS * BANDS, LANES):
        store(decision, (0, n), load(s.network.log_odds, (0, n)))
    for band in range(0, BANDS, LANES):
        store(decision, (rows.LEVELS, band), load(s.features.means, (SMOOTH_LINEAR, band)))
    whole = decision[rows.WHOLE]
    whole[rows.SHARE], whole[rows.HEARD_S] = s.detector.state[0].share, s.features.state[0].heard_s
    whole[rows.NEAR], whole[rows.ECHO] = s.network.verdicts[NEAR_SPEECH], s.network.verdicts[ECHO_PRESENT]
    whole[rows.UNTRACKED], whole[rows.NEW_ECHO] = is_untracked(delay), new_echo(delay, far)
    whole[rows.VOICE] = s.vad.probability[0] * (1 - _NEW_ECHO_DOUBT * whole[rows.NEW_ECHO])
    whole[rows.ECHO_ONSET] = s.onset.state[0].likely
    # The howl guard must hear a loop in the background, before a voice excites it.
    whole[rows.ECHO_EXPECTED] = 0.0 if is_returned(s.howl) else s.detector.state[0].expected
    measure_contrast(linear.powers, s.gains.contrast)
    if len(s.lookahead.frames):
        exchange_step(s.lookahead, s.network.layers, s.features.values, decision)
        exchange_contrast(s.lookahead, s.gains.contrast)
    choose_gains(s.gains, s.howl.state[0].gain_db)
    return follow_speech(s.near, whole[rows.VOICE], whole[rows.NEAR])


@kernel
def suppress(s: Suppressor, spectrum: Samples, dc_level: float, step: bool, frozen: bool) -> float:
    """Apply the gains to a frame whose `dc_level` was taken out, and return the level to put back.

    In a file, an earlier frame takes its place.
    """
    if len(s.lookahead.frames):
        dc_level = exchange_frame(s.lookahead, spectrum, dc_level)
    if s.denoiser.floor < 1:
        if not frozen:
            listen_for_noise(s.denoiser, spectrum, step)
        if step:
            lower_gains(s.denoiser, s.gains.decision[ONLY_SPEECH], s.gains.gains)
    apply_gains(s.gains, spectrum)
    return s.denoiser.floor * dc_level  # to a denoiser, an offset is noise
