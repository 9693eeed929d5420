"""A conversation through a LiveKit `AgentSession`, with a streaming recogniser and with one that takes whole turns."""

import asyncio
from types import SimpleNamespace

import pytest

from streamfront import ConfigError
from tests.integrations.kitchen import ASKED, MURMUR, UNASKED, copies, said, until
from tests.support import needs
from tests.wake.recordings import REQUEST

RATE = 24_000


def converse(script, streaming, **options):
    """The recogniser writes a word for each whole request that it is given. The replies last until interrupted."""
    needs.module("livekit.agents")
    from livekit import rtc
    from livekit.agents import Agent, AgentSession, StopResponse, stt
    from livekit.agents.voice import io

    from streamfront.integrations.livekit import StreamfrontListener

    seen = SimpleNamespace(audio=b"", asked=[], events=[])

    def transcript(count):
        text = " ".join(["lights"] * count)
        return stt.SpeechEvent(stt.SpeechEventType.FINAL_TRANSCRIPT, alternatives=[stt.SpeechData("en", text)])

    class Recogniser(stt.STT):
        async def _recognize_impl(self, buffer, **_):
            seen.audio += bytes(buffer.data)
            return transcript(copies(bytes(buffer.data), RATE))

        def stream(self, *, conn_options, **_):
            return Stream(stt=self, conn_options=conn_options)

    class Stream(stt.RecognizeStream):
        async def _run(self):
            written, was_silent = 0, True
            async for frame in self._input_ch:
                seen.audio += (pcm := bytes(frame.data))
                if not any(pcm) and not was_silent and (new := copies(seen.audio, RATE) - written):
                    self._event_ch.send_nowait(transcript(new))
                    written += new
                was_silent = not any(pcm)

    async def reply():
        for frame in said(*[REQUEST] * 3, rate=RATE):
            yield rtc.AudioFrame(frame, RATE, 1, len(frame) // 2)

    class Assistant(Agent):
        async def on_user_turn_completed(self, turn_ctx, new_message):
            seen.asked.append(new_message.text_content)
            self.session.say("Done.", audio=reply())
            raise StopResponse

    class Microphone(io.AudioInput):
        frames = asyncio.Queue()

        async def __anext__(self):
            frame = await self.frames.get()
            self.frames.task_done()
            return frame

    class Loudspeaker(io.AudioOutput):
        async def capture_frame(self, frame):
            await super().capture_frame(frame)
            self.on_playback_started(created_at=0)

        def flush(self):
            super().flush()

        def clear_buffer(self):
            self.on_playback_finished(playback_position=0, interrupted=True)

    async def say(*parts):
        for frame in said(*parts, rate=RATE):
            Microphone.frames.put_nowait(rtc.AudioFrame(frame, RATE, 1, len(frame) // 2))
            await Microphone.frames.join()

    async def run():
        ours = await StreamfrontListener.load(**options)
        ours.on("listener_event", lambda event: seen.events.append(event.type))
        recogniser = Recogniser(capabilities=stt.STTCapabilities(streaming=streaming, interim_results=False))
        session = AgentSession(vad=ours, stt=recogniser)
        with pytest.raises(ConfigError, match=r"after session\.start"):
            ours.attach(session)
        with pytest.raises(ConfigError, match=r"AgentSession\(vad=listener\)"):
            ours.attach(AgentSession(vad=None))
        session.input.audio = Microphone(label="microphone")
        session.output.audio = Loudspeaker(label="loudspeaker", capabilities=io.AudioOutputCapabilities(pause=False))
        await session.start(Assistant(instructions=""), record=False)
        ours.attach(session)
        async with session, asyncio.timeout(120):
            await script(say, seen, session)

    asyncio.run(run())


@pytest.mark.parametrize("streaming", [True, False])
def test_the_agent_is_woken_asked_and_interrupted(streaming):
    async def script(say, seen, session):
        await say(*UNASKED)
        assert not any(seen.audio) and not seen.events and session.user_state == "listening"
        await say(*ASKED[:-1], 0.35, REQUEST, 1.5)
        await until(lambda: session.agent_state == "speaking")
        assert seen.asked == ["lights lights"] and seen.events[0] == "wake"
        speech = session.current_speech
        await say(2, MURMUR, 1)
        assert not speech.interrupted
        await say(REQUEST, 1.5)
        await until(lambda: len(seen.asked) > 1)
        assert speech.interrupted and seen.asked == ["lights lights", "lights"] and copies(seen.audio, RATE) == 3

    converse(script, streaming, wake="hey jarvis")


def test_the_input_can_be_wrapped_again_and_a_reply_is_tapped():
    async def script(say, seen, session):
        from livekit.agents.voice.io import AudioInput

        await say(0.5)
        session.input.audio = AudioInput(label="another", source=session.input.audio)
        await say(REQUEST, 1.5)
        await until(lambda: session.agent_state == "speaking")
        assert seen.asked == ["lights"]
        await until(lambda: any(piece.any() for piece, _ in session.vad._frames.playout.take()))

    converse(script, True, echo=True)
