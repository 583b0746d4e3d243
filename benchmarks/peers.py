"""The cancellers we compare with. Each takes (far, mic, rate), is not told the delay, and returns aligned output."""

import ctypes
import ctypes.util
import importlib.util
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from ptwola.dsp.arrays import Reals

Canceller = Callable[[Reals, Reals, int], Reals]
_FRAMES_PER_S = 100
_FULL_SCALE = 32768
_SPEEX_TAIL_S = 0.256
# Request codes from speex_echo.h and speex_preprocess.h.
_ECHO_SET_SAMPLING_RATE = 24
_PREPROCESS_SET_NOISE_SUPPRESS = 18
_PREPROCESS_SET_ECHO_STATE = 24


def _as_frames(signal: Reals, rate: int) -> NDArray[np.int16]:
    """10 ms rows of 16-bit samples, with a few silent ones at the end to push the peer's latency out."""
    size = rate // _FRAMES_PER_S
    rows = np.zeros((len(signal) // size + 3, size), np.int16)
    rows.flat[: len(signal)] = np.clip(np.round(signal * _FULL_SCALE), -_FULL_SCALE, _FULL_SCALE - 1)
    return rows


def webrtc(far: Reals, mic: Reals, rate: int, *, cancelling: bool = True) -> Reals:
    """LiveKit's binding of the WebRTC audio module, late by its latency. Without `cancelling`, the binding alone."""
    from livekit import rtc

    module, out = rtc.AudioProcessingModule(echo_cancellation=cancelling), _as_frames(mic, rate)
    for played, heard in zip(_as_frames(far, rate), out, strict=True):
        reverse, forward = (rtc.AudioFrame(bytearray(row), rate, 1, len(row)) for row in (played, heard))
        module.process_reverse_stream(reverse)
        module.set_stream_delay_ms(0)
        module.process_stream(forward)
        heard[:] = np.frombuffer(forward.data, np.int16)
    return out.ravel() / _FULL_SCALE


@cache
def _aec3_latency(rate: int) -> int:
    noise = 0.1 * np.random.default_rng(0).standard_normal(rate)
    late = webrtc(0 * noise, noise, rate)
    return int(np.argmax([late[lag : lag + rate] @ noise for lag in range(2 * rate // _FRAMES_PER_S)]))


def aec3(far: Reals, mic: Reals, rate: int) -> Reals:
    return webrtc(far, mic, rate)[_aec3_latency(rate) :][: len(mic)]


def speex(far: Reals, mic: Reals, rate: int, *, suppressing: bool = False) -> Reals:
    """SpeexDSP's filter, and with `suppressing` its residual echo suppressor without noise suppression."""
    library, size = ctypes.CDLL(ctypes.util.find_library("speexdsp")), rate // _FRAMES_PER_S
    library.speex_echo_state_init.restype = library.speex_preprocess_state_init.restype = ctypes.c_void_p
    canceller = ctypes.c_void_p(library.speex_echo_state_init(size, int(_SPEEX_TAIL_S * rate)))
    suppressor = ctypes.c_void_p(library.speex_preprocess_state_init(size, rate))
    library.speex_echo_ctl(canceller, _ECHO_SET_SAMPLING_RATE, ctypes.pointer(ctypes.c_int(rate)))
    library.speex_preprocess_ctl(suppressor, _PREPROCESS_SET_NOISE_SUPPRESS, ctypes.pointer(ctypes.c_int(0)))
    library.speex_preprocess_ctl(suppressor, _PREPROCESS_SET_ECHO_STATE, canceller)
    heard, played = _as_frames(mic, rate), _as_frames(far, rate)
    out = np.zeros_like(heard)
    starts = [frames.ctypes.data for frames in (heard, played, out)]
    for offset in range(0, out.nbytes, out.strides[0]):
        heard_at, played_at, out_at = (ctypes.c_void_p(start + offset) for start in starts)
        library.speex_echo_cancellation(canceller, heard_at, played_at, out_at)
        if suppressing:
            library.speex_preprocess_run(suppressor, out_at)
    library.speex_preprocess_state_destroy(suppressor)
    library.speex_echo_state_destroy(canceller)
    return out[int(suppressing) :].ravel()[: len(mic)] / _FULL_SCALE


def installed() -> dict[str, Canceller]:
    found: dict[str, Canceller] = {}
    if ctypes.util.find_library("speexdsp"):
        found |= {"SpeexDSP, linear": speex, "SpeexDSP with its suppressor": partial(speex, suppressing=True)}
    if importlib.util.find_spec("livekit"):
        found["WebRTC AEC3"] = aec3
    return found
