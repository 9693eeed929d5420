"""Speech through LiveKit Agents' own streams."""

import asyncio
import multiprocessing

import numpy as np
import pytest
import soxr

from streamfront import ConfigError
from streamfront.native import compiler
from tests.stages.voice.scenes import RATE, interrupted, three_words
from tests.support import needs

START, END, INFERENCE = "start_of_speech", "end_of_speech", "inference_done"


@pytest.fixture(scope="module")
def vad():
    needs.module("livekit.agents")
    from streamfront.integrations.livekit import StreamfrontVAD

    return StreamfrontVAD


def frames_of(audio, rate=RATE, channels=1):
    from livekit import rtc

    pcm = np.repeat((soxr.resample(audio, RATE, rate) * 32767).astype(np.int16)[:, None], channels, axis=1)
    parts = np.split(pcm, range(rate // 100, len(pcm), rate // 100))
    return [rtc.AudioFrame(part.tobytes(), rate, channels, len(part)) for part in parts]


def through(source, frames):
    """The events of a VAD's or a recogniser's stream. `None` is a flush, and a number is a wait."""

    async def run():
        stream = source.stream()
        for frame in frames:
            if isinstance(frame, float):
                await asyncio.sleep(frame)
            else:
                stream.flush() if frame is None else stream.push_frame(frame)
        stream.end_input()
        events = [event async for event in stream]
        await stream.aclose()
        return events

    return asyncio.run(run())


def of_type(events, *types):
    return [event for event in events if event.type in types]


def joined(frames):
    return b"".join(bytes(frame.data) for frame in frames)


@pytest.mark.parametrize(("rate", "channels"), [(8000, 1), (44_100, 1), (48_000, 2)])
def test_events_follow_the_contract(vad, data, rate, channels):
    audio, spans = three_words(data)
    frames, detector, metrics = frames_of(audio, rate, channels), vad(), []
    detector.on("metrics_collected", metrics.append)
    events = through(detector, frames)
    assert [(event.type, event.speaking) for event in of_type(events, START, END)] == [(START, True), (END, False)] * 3
    assert joined(frame for event in of_type(events, INFERENCE) for frame in event.frames) == joined(frames)
    assert len(metrics) == int(len(audio) / RATE)
    for (start, end), began, ended in zip(spans, of_type(events, START), of_type(events, END), strict=True):
        assert began.timestamp - began.speech_duration == pytest.approx(start, abs=0.1)
        assert ended.timestamp - ended.silence_duration == pytest.approx(end, abs=0.15)
        assert ended.speech_duration == pytest.approx(end - start, abs=0.2)
        assert ended.samples_index == round(ended.timestamp * 16_000)
        [speech] = ended.frames
        assert speech.duration == pytest.approx(0.5 + ended.speech_duration + ended.silence_duration, abs=0.001)
        assert joined(frames)[: round(ended.timestamp * rate) * 2 * channels].endswith(bytes(speech.data))
        assert bytes(speech.data).startswith(joined(began.frames))
        during = [event for event in of_type(events, INFERENCE) if began.timestamp < event.timestamp <= ended.timestamp]
        assert all(event.speaking for event in during)
        assert max(event.probability for event in during) > 0.9
        assert max(event.raw_accumulated_speech for event in during) > 0.15
        assert during[-1].raw_accumulated_silence >= 0.2  # what the turn detector waits for


def heard_by_a_batch_recogniser(detector, frames):
    """The length of each piece of speech that LiveKit's `StreamAdapter` hands over."""
    from livekit.agents import stt

    class Stopwatch(stt.STT):
        async def _recognize_impl(self, buffer, **_):
            heard = stt.SpeechData(language="en", text=str(buffer.duration))
            return stt.SpeechEvent(stt.SpeechEventType.FINAL_TRANSCRIPT, alternatives=[heard])

    recogniser = Stopwatch(capabilities=stt.STTCapabilities(streaming=False, interim_results=False))
    events = through(stt.StreamAdapter(stt=recogniser, vad=detector), frames)
    return [float(event.alternatives[0].text) for event in of_type(events, "final_transcript")]


def test_it_cuts_speech_for_a_batch_recogniser(vad, data):
    audio, spans = three_words(data)
    lengths = heard_by_a_batch_recogniser(vad(), frames_of(audio, 24_000))
    assert lengths == pytest.approx([0.5 + end - start + 0.35 for start, end in spans], abs=0.2)


@pytest.mark.parametrize("ending", [[], [None], [None, 0.05, None, 0.05]])
def test_the_last_words_reach_a_batch_recogniser(vad, data, ending):
    audio, spans = three_words(data)
    lengths = heard_by_a_batch_recogniser(vad(), frames_of(audio[: round((spans[2][0] + 0.3) * RATE)]) + ending)
    assert len(lengths) == 3 and lengths[2] == pytest.approx(0.5 + 0.3, abs=0.1)


def test_an_agent_session_sees_the_user_speak(vad, data):
    from livekit.agents import Agent, AgentSession
    from livekit.agents.voice.io import AudioInput

    frames, states = frames_of(three_words(data)[0], 24_000), []

    class Caller(AudioInput):
        async def __anext__(self):
            await asyncio.sleep(0 if frames else 3600)
            return frames.pop(0)

    async def run():
        session = AgentSession(vad=vad(), turn_handling={"turn_detection": "vad", "interruption": {"mode": "vad"}})
        session.input.audio = Caller(label="caller")
        changes = asyncio.Queue()
        session.on("user_state_changed", lambda change: changes.put_nowait(change.new_state))
        await session.start(Agent(instructions=""), record=False)
        async with session, asyncio.timeout(60):
            states.extend([await changes.get() for _ in range(6)])

    asyncio.run(run())
    assert states == ["speaking", "listening"] * 3


def test_a_flush_drops_open_speech_but_the_end_of_input_gives_it(vad, data):
    audio, spans = three_words(data)
    cut_off = frames_of(audio[: round((spans[0][0] + 0.3) * RATE)])
    first, again, ended = of_type(through(vad(), [*cut_off, None, *cut_off]), START, END)
    assert (first.type, again.type, ended.type) == (START, START, END)
    assert again.timestamp == first.timestamp
    assert joined(cut_off).endswith(joined(ended.frames))


def test_the_rate_may_change(vad, data):
    audio, _ = three_words(data)
    events = through(vad(), frames_of(audio, 8000) + frames_of(audio, 48_000))
    assert [event.frames[0].sample_rate for event in of_type(events, END)] == [8000] * 3 + [48_000] * 3


def test_options(vad, data):
    audio, _ = three_words(data)
    detector = vad(min_silence_duration=1.3, prefix_padding_duration=0.1, max_buffered_speech=1)
    assert detector.min_silence_duration == 1.3
    long, _ = of_type(through(detector, frames_of(audio)), END)
    assert long.speech_duration > 1.5 and long.frames[0].duration == pytest.approx(1.1, abs=0.03)
    with pytest.raises(ConfigError, match="prefix_padding_duration"):
        vad(prefix_padding_duration=-1)


def test_options_change_in_mid_speech(vad, data):
    from livekit.agents import NOT_GIVEN

    audio, spans = three_words(data)
    frames, cut, detector = frames_of(audio), round(100 * (spans[0][0] + 0.3)), vad()

    async def run():
        stream, events = detector.stream(), []
        for frame in frames[:cut]:
            stream.push_frame(frame)
        while not of_type(events, START):
            events.append(await anext(stream))
        detector.update_options(min_silence_duration=1.3, activation_threshold=NOT_GIVEN)
        with pytest.raises(ConfigError, match="end_below"):
            detector.update_options(min_silence_duration=0.1, deactivation_threshold=0.9)
        for frame in frames[cut:]:
            stream.push_frame(frame)
        stream.end_input()
        return events + [event async for event in stream]

    def told(events):
        return [(event.type, event.timestamp, event.probability, joined(event.frames)) for event in events]

    changed, always = asyncio.run(run()), through(vad(min_silence_duration=1.3), frames)
    assert len(of_type(changed, END)) == 2 and told(changed) == told(always) == told(through(detector, frames))
    assert detector.min_silence_duration == 1.3
    with pytest.raises(ConfigError, match="did you mean 'min_silence_duration'"):
        detector.update_options(min_silence=1)


def prewarm(process):
    """An agent's set-up, beside a compiler that makes no progress until it is over."""
    from streamfront.integrations.livekit import StreamfrontFrameProcessor, StreamfrontVAD

    with compiler._lock:
        process.userdata.update(vad=StreamfrontVAD(), filter=StreamfrontFrameProcessor())
        assert not any(part._loaded.done() for part in process.userdata.values())


async def no_job(_):
    raise AssertionError("no job is sent")


def test_a_process_of_the_pool_starts_without_waiting_for_the_compiler(vad):
    from livekit.agents import JobExecutorType
    from livekit.agents.ipc.proc_pool import ProcPool

    async def run():
        pool = ProcPool(
            initialize_process_fnc=prewarm,
            job_entrypoint_fnc=no_job,
            num_idle_processes=1,
            job_executor_type=JobExecutorType.PROCESS,
            mp_ctx=multiprocessing.get_context("spawn"),
            loop=asyncio.get_running_loop(),
            **dict.fromkeys(["initialize_timeout", "close_timeout", "session_end_timeout"], 120),
            **dict.fromkeys(["memory_warn_mb", "memory_limit_mb"], 0),
            **dict.fromkeys(["session_end_fnc", "simulation_end_fnc", "inference_executor", "http_proxy"]),
        )
        pool.on("process_created", lambda _: history.append("created"))
        pool.on("process_ready", lambda _: history.append("ready"))
        await pool.start()
        await pool.aclose()

    history = []
    asyncio.run(run())
    assert history == ["created", "ready"]


@pytest.mark.parametrize(("endpoint_on", "turns"), [(None, 3), ("foreground", 2)])
def test_on_the_foreground_a_farther_talker_starts_no_turn(vad, data, endpoint_on, turns):
    audio, (_, (start, end), _) = interrupted(data)
    events = through(vad(endpoint_on=endpoint_on, min_silence_duration=0.5), frames_of(audio, 48_000))
    during = [event.probability for event in of_type(events, INFERENCE) if start < event.timestamp < end]
    assert len(of_type(events, START)) == turns and (np.median(during) > 0.5) == (turns == 3)
