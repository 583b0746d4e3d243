import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from ptwola.errors import InputError
from ptwola.streaming.options import QueueLimits
from tests.signals import call, echo_of, noise, ratio_db, talk
from tests.streaming.calls import (
    audio_of,
    control,
    converse,
    cut,
    cut_at,
    encode,
    far_message,
    interleave,
    mic_message,
    new_session,
)

FAR, MIC = call(1, delay_ms=10)
AGENT = {"layout": "tagged", "far_sample_rate": 24000}


def agent_call(seed, utterances=6, max_offset_ms=40):
    """Messages as a voice agent sends them, the microphone, and the span of each utterance's echo in it.

    The far end comes at 24 kHz in 40 ms chunks, only while the agent speaks. Each utterance leaves the loudspeaker
    up to `max_offset_ms` later than the messages imply.
    """
    rng = np.random.default_rng(seed)
    played, chunks, spans = np.zeros(utterances * 48000), {}, []
    for index in range(utterances):
        speech = talk(2, 24000, seed=10 * seed + index)
        start = index * 48000 + 3200
        chunks |= {start + 640 * number: chunk for number, chunk in enumerate(cut(speech, 960))}
        late = start + int(rng.integers(0, 16 * max_offset_ms + 1))
        played[late : late + 32000] = soxr.resample(speech, 24000, 16000)
        spans.append(slice(start, start + 40000))
    mic, messages = echo_of(played, seed=seed) + noise(len(played), seed=seed), []
    for start in range(0, len(mic), 320):
        if start in chunks:
            messages.append(far_message(chunks[start]))
        messages.append(mic_message(mic[start : start + 320]))
    return messages, mic, spans


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_voice_agent_does_not_hear_itself(seed):
    messages, mic, spans = agent_call(seed)
    out = audio_of(converse(messages, **AGENT))
    assert len(out) == len(mic)
    assert min(ratio_db(mic[span], out[span]) for span in spans[1:]) > 20


def test_the_far_end_may_come_whole_ahead_of_time():
    tagged = converse([far_message(FAR), *map(mic_message, cut(MIC, 320))], layout="tagged")
    np.testing.assert_array_equal(audio_of(tagged), audio_of(converse([interleave(FAR, MIC)])))


def test_an_empty_queue_is_silence_and_clear_empties_it():
    messages = [
        mic_message(MIC[:1000]),
        far_message(FAR[1000:4000]),
        mic_message(MIC[1000:6000]),
        far_message(FAR[6000:]),
        mic_message(MIC[6000:9000]),
        control("clear"),
        mic_message(MIC[9000:]),
    ]
    played = FAR.copy()
    played[:1000] = played[4000:6000] = played[9000:] = 0
    expected = audio_of(converse([interleave(played, MIC)]))
    np.testing.assert_array_equal(audio_of(converse(messages, layout="tagged")), expected)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(points=st.lists(st.integers(0, 16000), max_size=12), size=st.integers(50, 5000))
def test_output_does_not_depend_on_how_either_signal_is_cut(points, size):
    far = talk(1, 24000)
    whole, pieced = [], []
    for burst, heard in zip(cut_at(far, [5001, 9000, 21000]), cut(MIC, 4000), strict=True):
        whole += [far_message(burst), mic_message(heard)]
        pieced += new_session(**AGENT).split(far_message(burst), size)
        pieced += [b"\0" + piece for piece in cut_at(encode(heard), points)]
    np.testing.assert_array_equal(audio_of(converse(pieced, **AGENT)), audio_of(converse(whole, **AGENT)))


def test_a_stereo_far_end_means_the_same_as_interleaved():
    stereo = np.column_stack([FAR, talk(1, seed=7)])
    tagged = converse([far_message(stereo), mic_message(MIC)], layout="tagged", far_channels=2)
    np.testing.assert_array_equal(audio_of(tagged), audio_of(converse([interleave(stereo, MIC)], far_channels=2)))


def test_sixty_seconds_may_be_queued_and_playing_makes_room():
    session = new_session(**AGENT)
    session.receive(far_message(np.zeros(60 * 24000)))
    session.receive(mic_message(np.zeros(1600)))
    session.receive(far_message(np.zeros(2400)))
    with pytest.raises(InputError, match="more than 60 s"):
        session.receive(far_message(np.zeros(24)))


def test_the_queue_has_a_memory_limit_too():
    session = new_session(QueueLimits(memory_bytes=4000), **AGENT)
    session.receive(far_message(np.zeros(1000)))
    with pytest.raises(InputError, match="4000 bytes"):
        session.receive(far_message([0]))


@pytest.mark.parametrize(("message", "cause"), [(b"\2ab", "byte 2"), (far_message([np.nan]), "far: .*NaN")])
def test_bad_audio_is_named(message, cause):
    with pytest.raises(InputError, match=cause):
        new_session(**AGENT).receive(message)
