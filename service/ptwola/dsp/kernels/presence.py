"""Whether there is an echo at all. With a headset there is none, and the microphone should pass untouched."""

from ptwola.dsp.kernels.jit import kernel, shared_kernel
from ptwola.dsp.kernels.records import Record, Records, new_record, record_type
from ptwola.dsp.readings import Readings

_FIRST_PATIENCE_S = 2.5  # of far-end sound: the longest delay, and time to find it
# Loud near speech can hide a known echo for a while. The longer it was heard, the longer it is waited for.
_PATIENCE_PER_EVIDENCE = 4.0
_MOST_EVIDENCE_S = 2.5
# Two voices at one pitch can look like an echo for a syllable, so nothing is reported on less than this.
_SURE_EVIDENCE_S = 0.5
_SURE_LATE_S = 1.0
_PEAK_EVIDENCE = 0.3  # a peak outlasts its cause by the search's memory
# Once the echo was found absent, a peak's margin times its duration must reach this. Chance peaks are low and short.
_RETURN_MARGIN_S = 1.0
_SUSPICION_S = 2.0
_LOUDER_FAR_END = 10.0  # what was heard of a far end this much weaker says nothing about its echo
_USUAL_PEAK_S = 2.0
_MEAN_S = 0.4
_CANCELLING_ERROR = 0.4  # of the microphone
_SETTLED_ERROR = 0.1
_SETTLED_HOLD_S = 2.0

# All times count only while the far end plays; `unheard_s` runs from the last sign of an echo.
# `located` says that the echo's delay is known, or at least believed.
_PRESENCE = record_type(
    numbers="mic error far_peak suspicion evidence_s late_s listened_s unsettled_s unheard_s", flags="located ever_sure"
)


def new_presence() -> Records:
    return new_record(_PRESENCE, unsettled_s=_SETTLED_HOLD_S)


@shared_kernel
def is_sure(presence: Record) -> bool:
    return bool(presence.located and presence.evidence_s >= _SURE_EVIDENCE_S)


@shared_kernel
def is_absent(presence: Record) -> bool:
    return bool(not presence.located and presence.unheard_s > _FIRST_PATIENCE_S)


def far_is_late(presence: Record) -> bool:
    return bool(presence.late_s >= _SURE_LATE_S)


@kernel
def is_settled(presence: Record) -> bool:
    """The filter does so well that the delay search can rest."""
    return bool(presence.located and presence.unsettled_s < _SETTLED_HOLD_S)


@kernel
def is_new_far_end(presence: Record, far_peak: float) -> bool:
    """It is so much louder that the wait for its echo starts anew."""
    return bool(far_peak > _LOUDER_FAR_END * presence.far_peak)


@kernel
def note_peak_before_far_end(presence: Record, tick_s: float) -> None:
    presence.late_s = min(presence.late_s + tick_s, _MOST_EVIDENCE_S)


@kernel
def note_peak(presence: Record, margin: float, tick_s: float) -> None:
    presence.suspicion += margin * tick_s
    if not is_absent(presence) or presence.suspicion >= _RETURN_MARGIN_S:
        presence.located, presence.late_s, presence.suspicion = True, 0.0, 0.0
        _hear_echo(presence, _PEAK_EVIDENCE * tick_s)


def conclude(presence: Record) -> None:
    """After a file's rehearsal: what has not become sure by now was no echo."""
    if not presence.ever_sure and presence.listened_s > 2 * _FIRST_PATIENCE_S:
        presence.located, presence.evidence_s, presence.unheard_s = False, 0.0, presence.listened_s


@kernel
def listen(presence: Record, readings: Readings, far_peak: float, far_playing: bool, tick_s: float) -> None:
    if is_new_far_end(presence, far_peak):
        presence.far_peak, presence.unheard_s = far_peak, 0.0
    elif far_playing:
        presence.far_peak += min(tick_s / _USUAL_PEAK_S, 1) * (far_peak - presence.far_peak)
    if far_playing and readings.mic:
        presence.unheard_s += tick_s
        presence.listened_s += tick_s
        presence.suspicion *= 1 - min(tick_s / _SUSPICION_S, 1)
        presence.late_s = max(presence.late_s - tick_s / _PATIENCE_PER_EVIDENCE, 0)
    if readings.playing and readings.mic:
        step = min(tick_s / _MEAN_S, 1)
        presence.mic += step * (readings.mic - presence.mic)
        presence.error += step * (readings.error - presence.error)
        presence.unsettled_s = 0 if presence.error < _SETTLED_ERROR * presence.mic else presence.unsettled_s + tick_s
        if presence.error < _CANCELLING_ERROR * presence.mic:
            _hear_echo(presence, tick_s)
    if presence.unheard_s > _PATIENCE_PER_EVIDENCE * presence.evidence_s + _FIRST_PATIENCE_S / 2:
        presence.located, presence.evidence_s = False, 0.0


@kernel
def _hear_echo(presence: Record, evidence_s: float) -> None:
    presence.unheard_s, presence.evidence_s = 0.0, min(presence.evidence_s + evidence_s, _MOST_EVIDENCE_S)
    presence.ever_sure |= is_sure(presence)
