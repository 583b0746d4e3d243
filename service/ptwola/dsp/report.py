"""Putting the stats together, with the likely cause where nothing is being cancelled."""

from ptwola.dsp.channel import Channel
from ptwola.dsp.inputs import InputWatch
from ptwola.dsp.monitor import Monitor
from ptwola.dsp.plan import Plan
from ptwola.dsp.stats import Stats

_PAPER_PATIENCE_S = 5.0
_PAPER_LEAST_ERLE_DB = 1.0


def make_stats(
    plan: Plan, monitors: list[Monitor], channels: list[Channel], inputs: InputWatch, *, whole_call: bool
) -> Stats:
    """With several microphones, the figures are those of the one that hears the most echo."""
    loudest = max(range(len(monitors)), key=lambda index: (monitors[index].converged, monitors[index].whole.mic))
    monitor = monitors[loudest]
    totals = monitor.whole if whole_call else monitor.recent
    if channels:
        channel = channels[loudest]
        delay, drift_ppm = channel.echo_delay, channel.clock.ppm
        delay_ms = None if delay is None else round(1000 * (delay - channel.lead) / plan.sample_rate, 1)
        cause = _cause(channel, whole_call)
    else:
        delay_ms, drift_ppm = (None if plan.delay_ms == "auto" else plan.delay_ms), None
        idle = totals.seconds > _PAPER_PATIENCE_S and (totals.erle_db or 0) < _PAPER_LEAST_ERLE_DB
        cause = "no_echo_found" if idle else None
    warnings = inputs.warnings(whole_call)
    if cause and "far_silent" not in warnings:
        warnings.append(cause)
    return Stats(
        erle_db=totals.erle_db,
        erl_db=None if cause else totals.erl_db,
        delay_ms=delay_ms,
        drift_ppm=None if drift_ppm is None or delay_ms is None else round(drift_ppm, 1),
        converged=monitor.converged,
        double_talk=monitor.any_double_talk if whole_call else monitor.double_talk,
        warnings=tuple(warnings),
    )


def _cause(channel: Channel, whole_call: bool) -> str | None:
    presence, delay = channel.presence, channel.echo_delay
    backwards = channel.peak is not None and channel.peak.backwards
    if backwards and (presence.far_is_late or (delay is not None and delay < channel.lead)):
        return "inputs_swapped"
    if presence.far_is_late:
        return "far_late"
    if presence.absent and not (whole_call and presence.ever_sure):
        return "no_echo_found"
    return None
