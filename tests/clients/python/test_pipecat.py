"""A real Pipecat pipeline, whose transport is a loudspeaker and a microphone in a simulated room."""

import asyncio
import functools
from contextlib import asynccontextmanager

import numpy as np
import pytest
import soxr

pytest.importorskip("pipecat", reason="Pipecat is not installed; `make setup-integration` installs it")

from pipecat.frames.frames import (
    EndFrame,
    FilterEnableFrame,
    InputAudioRawFrame,
    InterruptionFrame,
    OutputAudioRawFrame,
    TTSAudioRawFrame,
)
from pipecat.pipeline.pipeline import Pipeline
from pipecat.pipeline.worker import PipelineParams, PipelineWorker
from pipecat.processors.frame_processor import FrameProcessor
from pipecat.transports.base_input import BaseInputTransport
from pipecat.transports.base_output import BaseOutputTransport
from pipecat.transports.base_transport import TransportParams
from pipecat.workers.runner import WorkerRunner

from ptwola_client.pipecat import EchoFilter, FarEndTap
from tests.audio.encoded import pcm16
from tests.clients.python.fronts import balancer
from tests.servers import running_server
from tests.signals import echo_of, noise, ratio_db, talk

RATE, FRAME = 16000, 320
LATE = slice(-2 * RATE, None)


class Ready:
    async def start(self, frame):
        await super().start(frame)
        await self.set_transport_ready(frame)


class Microphone(Ready, BaseInputTransport):
    pass


class Loudspeaker(Ready, BaseOutputTransport):
    async def write_audio_frame(self, frame):
        return True


class Recorder(FrameProcessor):
    def __init__(self, kind):
        super().__init__()
        self.kind, self.audio, self.interruptions = kind, b"", 0

    async def process_frame(self, frame, direction):
        await super().process_frame(frame, direction)
        self.interruptions += isinstance(frame, InterruptionFrame)
        if isinstance(frame, self.kind):
            self.audio += frame.audio
        await self.push_frame(frame, direction)


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.002)


class Bot:
    def __init__(self, echo, far_rate):
        self.echo, self.far_rate, self.sent = echo, far_rate, np.zeros(0)
        params = TransportParams(
            audio_in_enabled=True, audio_in_filter=echo, audio_out_enabled=True, audio_out_end_silence_secs=0
        )
        self.input, self.ears, self.after_tap = (
            Microphone(params),
            Recorder(InputAudioRawFrame),
            Recorder(OutputAudioRawFrame),
        )
        self.worker = PipelineWorker(
            Pipeline([self.input, self.ears, Loudspeaker(params), FarEndTap(echo), self.after_tap]),
            params=PipelineParams(audio_in_sample_rate=RATE, audio_out_sample_rate=far_rate),
            cancel_on_idle_timeout=False,
            enable_rtvi=False,
        )

    @property
    def heard(self):
        return np.frombuffer(self.ears.audio, "<i2") / 32768

    async def say(self, speech):
        audio = pcm16(soxr.resample(speech, RATE, self.far_rate)).tobytes()
        played = len(self.after_tap.audio) + len(audio)
        await self.worker.queue_frame(TTSAudioRawFrame(audio, self.far_rate, 1))
        await until(lambda: len(self.after_tap.audio) == played)
        await until(lambda: self.echo.connected)

    async def listen(self, sound):
        """Runs as fast as the pipeline answers, so that the tests do not depend on the clock."""
        for frame in np.split(pcm16(sound), len(sound) // FRAME):
            self.sent = np.append(self.sent, frame / 32768)
            await self.input.push_audio_frame(InputAudioRawFrame(frame.tobytes(), RATE, 1))
            # A late answer leaves the filter only with a later frame; an empty one does not move the clock.
            async with asyncio.timeout(30):
                while len(self.heard) < len(self.sent) - FRAME:
                    await asyncio.sleep(0.002)
                    await self.input.push_audio_frame(InputAudioRawFrame(b"", RATE, 1))


@asynccontextmanager
async def running_bot(url, far_rate=24000, **options):
    bot, started, runner = Bot(EchoFilter(url, **options), far_rate), asyncio.Event(), WorkerRunner(handle_sigint=False)
    bot.worker.add_event_handler("on_pipeline_started", lambda *_: started.set())
    await runner.add_workers(bot.worker)
    running = asyncio.create_task(runner.run())
    await started.wait()
    try:
        yield bot
    finally:
        await bot.worker.queue_frame(EndFrame())
        await running


def in_event_loop(test):
    @functools.wraps(test)
    def run(**fixtures):
        asyncio.run(test(**fixtures))

    return run


@pytest.mark.parametrize("far_rate", [24000, 8000])
@in_event_loop
async def test_the_bot_hears_the_user_and_not_itself(server, far_rate):
    speech = soxr.resample(talk(5, 8000), 8000, RATE)
    user = talk(1, seed=3)
    async with running_bot(server.url, far_rate, max_delay_s=5) as bot:
        await bot.say(speech)
        await bot.listen(echo_of(speech) + noise(len(speech)))
        assert ratio_db(bot.sent[LATE], bot.heard[LATE]) > 20
        await bot.listen(np.concatenate([noise(RATE), user, noise(FRAME)]))
    assert ratio_db(user, bot.heard[6 * RATE : 7 * RATE] - user) > 20
    assert not bot.echo.connected


@in_event_loop
async def test_barge_in_clears_what_the_bot_did_not_get_to_say(server):
    abandoned, answer = talk(20, seed=1), talk(4, seed=2)
    async with running_bot(server.url, max_delay_s=5) as bot:
        await bot.say(abandoned)
        await bot.listen(echo_of(abandoned)[:RATE] + noise(RATE))
        await bot.ears.broadcast_interruption()
        await until(lambda: bot.after_tap.interruptions)
        await bot.say(answer)
        await bot.listen(echo_of(answer) + noise(len(answer)))
    assert ratio_db(bot.sent[LATE], bot.heard[LATE]) > 20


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


@in_event_loop
async def test_a_refusal_is_logged_and_the_call_goes_on(server, caplog):
    async with running_bot(server.url, tail=5) as bot:
        await until(lambda: "tail_ms" in caplog.text)
        await bot.listen(talk(0.2))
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


@in_event_loop
async def test_it_can_be_switched_off(server):
    speech = talk(1)
    async with running_bot(server.url) as bot:
        await bot.echo.process_frame(FilterEnableFrame(False))
        await bot.say(speech)
        await bot.listen(echo_of(speech))
        await until(lambda: len(bot.heard) == len(bot.sent))
    np.testing.assert_array_equal(bot.heard, bot.sent)
