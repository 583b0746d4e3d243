"""A real Pipecat pipeline, whose transport is a loudspeaker and a microphone in a simulated room."""

import threading

import numpy as np
import pytest
import soxr

pytest.importorskip("pipecat", reason="Pipecat is not installed; `make setup-integration` installs it")

from pipecat.frames.frames import FilterEnableFrame
from pipecat.transports.base_transport import TransportParams

from ptwola_client._agents import cancellers
from ptwola_client.pipecat import EchoFilter
from tests.audio.encoded import pcm16
from tests.clients.python.fronts import balancer
from tests.clients.python.pipecat_bot import FRAME, RATE, Bot, Transport, running_bot
from tests.clients.python.simulated_time import anywhere, in_event_loop, until
from tests.examples import example
from tests.servers import running_server
from tests.signals import echo_of, noise, ratio_db, talk
from tests.streaming.turns import assert_turns, spoken_at

LATE = slice(-2 * RATE, None)


@pytest.mark.parametrize(("far_rate", "in_process"), [(24000, False), (8000, False), (8000, True)])
@in_event_loop
async def test_the_bot_hears_the_user_and_not_itself(server, far_rate, in_process):
    speech = soxr.resample(talk(5, 8000), 8000, RATE)
    user = talk(1, seed=3)
    async with running_bot(server.url, far_rate, max_delay_s=5, in_process=in_process) as bot:
        await bot.say(speech)
        await bot.listen(echo_of(speech) + noise(len(speech)))
        assert ratio_db(bot.sent[LATE], bot.heard[LATE]) > 25
        await bot.listen(np.concatenate([noise(RATE), user, noise(FRAME)]))
    assert ratio_db(user, bot.heard[6 * RATE : 7 * RATE] - user) > 12
    assert not bot.echo.connected


@anywhere
@in_event_loop
async def test_barge_in_clears_what_the_bot_did_not_get_to_say(server, in_process):
    abandoned, answer = talk(20, seed=1), talk(4, seed=2)
    async with running_bot(server.url, max_delay_s=5, in_process=in_process) as bot:
        await bot.say(abandoned)
        await bot.listen(echo_of(abandoned)[:RATE] + noise(RATE))
        await bot.ears.broadcast_interruption()
        await until(lambda: bot.after_tap.interruptions)
        await bot.say(answer)
        await bot.listen(echo_of(answer) + noise(len(answer)))
    assert ratio_db(bot.sent[LATE], bot.heard[LATE]) > 25


@in_event_loop
async def test_the_microphone_passes_through_an_outage_and_cleaning_resumes(server):
    speech = talk(8)
    before, during, after = np.split(echo_of(speech) + noise(len(speech)), [3 * RATE, 5 * RATE])
    with running_server() as doomed, balancer(doomed) as front:
        async with running_bot(front.url, max_delay_s=5) as bot:
            await bot.say(speech)
            await bot.listen(before)
            front.backend = None
            doomed.process.kill()
            await until(lambda: not bot.echo.connected)
            await bot.listen(during)
            await until(lambda: len(bot.heard) == 5 * RATE)
            np.testing.assert_array_equal(bot.heard[3 * RATE :], bot.sent[3 * RATE :])
            front.backend = server
            await until(lambda: bot.echo.connected)
            await bot.listen(after)
    resumed = slice(5 * RATE, 5 * RATE + RATE // 2)
    assert ratio_db(bot.sent[resumed], bot.heard[resumed]) > 20


@in_event_loop
async def test_a_service_that_stops_answering_delays_the_microphone_only_so_far(server):
    with balancer(server) as front:
        echo = EchoFilter(front.url, max_delay_s=0.1)
        await echo.start(RATE)
        await until(lambda: echo.connected)
        front.lag_s = 5
        sound = pcm16(talk(0.4))
        heard = b"".join([await echo.filter(frame.tobytes()) for frame in np.split(sound, 20)])
        await echo.stop()
    assert sound.tobytes().startswith(heard)
    assert len(sound) - len(heard) // 2 == pytest.approx(0.1 * RATE, abs=FRAME)


@anywhere
@in_event_loop
async def test_a_refusal_is_logged_and_the_call_goes_on(server, caplog, in_process):
    async with running_bot(server.url, tail=5, in_process=in_process) as bot:
        await bot.listen(talk(0.2))
        await until(lambda: "tail_ms" in caplog.text)
        await until(lambda: len(bot.heard) == len(bot.sent))
    np.testing.assert_array_equal(bot.heard, bot.sent)


@in_event_loop
async def test_an_unforeseen_fault_does_not_stop_the_microphone(server, caplog, monkeypatch):
    monkeypatch.setattr("ptwola_client._link.connect", lambda *_, **__: 1 / 0)
    async with running_bot(server.url) as bot:
        await until(lambda: "ZeroDivisionError" in caplog.text)
        await bot.listen(talk(0.2))
        await until(lambda: len(bot.heard) == len(bot.sent))
    np.testing.assert_array_equal(bot.heard, bot.sent)


@anywhere
@in_event_loop
async def test_it_can_be_switched_off_and_learns_meanwhile(server, in_process):
    speech = talk(5)
    mic = echo_of(speech) + noise(len(speech))
    async with running_bot(server.url, max_delay_s=5, in_process=in_process) as bot:
        await bot.say(speech)
        await bot.listen(mic[:RATE])
        await bot.echo.process_frame(FilterEnableFrame(False))
        await bot.listen(mic[RATE : 4 * RATE])
        await until(lambda: len(bot.heard) == len(bot.sent))
        await bot.echo.process_frame(FilterEnableFrame(True))
        await bot.listen(mic[4 * RATE :])
    np.testing.assert_array_equal(bot.heard[RATE : 4 * RATE], bot.sent[RATE : 4 * RATE])
    assert ratio_db(bot.sent[4 * RATE :], bot.heard[4 * RATE :]) > 25


@in_event_loop
async def test_the_bot_runs_while_the_kernels_load_and_is_cleaned_once_they_have(monkeypatch, caplog):
    loaded, speech = threading.Event(), talk(5)
    mic = echo_of(speech) + noise(len(speech))
    monkeypatch.setattr("ptwola.streaming.live.warm_up", loaded.wait)
    monkeypatch.setattr("ptwola_client._agents.room._START_WAIT_S", 0.01)
    cancellers.loading.cache_clear()
    try:
        async with running_bot(in_process=True) as bot:
            await bot.write(speech)
            await bot.listen(mic[:RATE])
            assert not bot.echo.connected
            loaded.set()
            await until(lambda: bot.echo.connected)
            await bot.listen(mic[RATE:])
    finally:
        loaded.set()
    assert "still compiling" in caplog.text
    np.testing.assert_array_equal(bot.heard[:RATE], bot.sent[:RATE])
    assert ratio_db(bot.sent[-RATE:], bot.heard[-RATE:]) > 25


@in_event_loop
async def test_a_canceller_that_fails_in_this_process_loses_no_audio(monkeypatch, caplog):
    async with running_bot(in_process=True) as bot:
        await bot.listen(talk(0.2))
        monkeypatch.setattr("ptwola.EchoCanceller.process", lambda *_: 1 / 0)
        await bot.listen(talk(0.2))
    assert "ZeroDivisionError" in caplog.text
    np.testing.assert_allclose(bot.heard, bot.sent, atol=1e-4)


@in_event_loop
async def test_a_talker_is_stopped_when_the_canceller_is_lost(monkeypatch):
    events = []
    async with running_bot(in_process=True, on_speech=events.append) as bot:
        await until(lambda: bot.echo.connected)
        await bot.listen(spoken_at(1, 2) + noise(2 * RATE))
        monkeypatch.setattr("ptwola.LiveCanceller.process", lambda *_: 1 / 0)
        await bot.listen(talk(0.1))
    assert_turns(events, [1, 2])


@in_event_loop
async def test_the_example_in_the_docs_cleans_the_microphone():
    speech, scope = talk(4), {"Pipeline": list, "TransportParams": TransportParams, "MyTransport": Transport}
    exec(example("docs/agents.md", "Pipecat"), scope | dict.fromkeys(["stt", "llm", "tts"]), scope)
    bot = Bot(scope["echo"], scope["transport"], scope["pipeline"][-1], 24000)
    async with bot.running():
        await bot.say(speech)
        await bot.listen(echo_of(speech) + noise(len(speech)))
    assert ratio_db(bot.sent[LATE], bot.heard[LATE]) > 25
