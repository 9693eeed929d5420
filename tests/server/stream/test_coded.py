"""Coded audio on /v1/stream: what browsers record, bare Opus, and audio in base64."""

import base64
import subprocess
import threading

import numpy as np
import psutil
import pytest

from streamfront import AudioError, Frames, Pipeline, extract
from streamfront.protocol import ServiceError
from streamfront_server import ServerSettings
from streamfront_server.stream.coded_input import CodedInput
from streamfront_server.stream.preamble import FormatSniffer
from tests.server.stream.browsers import KINDS, blobs, decoded_packets, muxed, opus_packets, takes
from tests.server.talk import END, eventually, opened, pieces, rest, say, talk, talking
from tests.support import needs

BOTH = {"outputs": "features,speech"}
SNAPSHOT = {"type": "snapshot"}
SILENCE, LONG_SILENCE = b"\xf8\xff\xfe", b"\xfb\x06"  # of 20 and 120 ms
FRAGMENTED = {"movflags": "empty_moov+default_base_moof", "frag_duration": "100000"}


def by_ffmpeg(recording):
    """The program's reading of a whole recording, as `(n, 2)` at 48 kHz."""
    command = [needs.program("ffmpeg"), "-c:a", "libopus", "-i", "-", "-f", "s16le", "-"]
    output = subprocess.run(command, input=recording, capture_output=True, check=True).stdout
    return np.frombuffer(output, "<i2").reshape(-1, 2)


def samples_of(messages):
    """What each message gives, and then the end."""
    coded = CodedInput("recording", 0, ServerSettings())
    try:
        return [b"".join(coded.decode(message)) for message in messages] + [b"".join(coded.flush())]
    finally:
        coded.decoder.close()


@pytest.mark.parametrize("kind", KINDS)
def test_a_recorder_that_is_started_again_gives_ffmpegs_samples_however_it_is_cut(kind):
    whole, expected = b"".join(blobs(kind)), np.concatenate([by_ffmpeg(b"".join(take)) for take in takes(kind)])
    found = b"".join(samples_of(blobs(kind)))
    samples = np.frombuffer(found, "<i2").reshape(-1, 2)
    assert samples.shape == expected.shape and len(samples) > 5 * 48_000
    assert np.abs(samples - expected.astype(int)).max() < 8  # two builds of libopus
    for size in (7, 1000, 1 << 20):
        assert b"".join(samples_of([whole[:14], *pieces(whole[14:], size)])) == found


@pytest.mark.parametrize("kind", KINDS)
def test_no_more_than_a_packet_waits_for_the_next_blob(kind):
    take = [blob for blob in takes(kind)[1] if blob]
    so_far = np.cumsum([len(piece) // 4 for piece in samples_of(take)])
    for count in (2, 3, len(take)):
        assert 0 <= len(by_ffmpeg(b"".join(take[:count]))) - so_far[count - 1] <= 0.06 * 48_000


@pytest.mark.parametrize("kind", KINDS)
def test_the_service_analyses_a_recording_as_the_library_does_its_samples(server, kind):
    expected = extract(
        b"".join(samples_of(blobs(kind))), outputs=["features", "speech"], sample_rate=48_000, channels=2
    )
    first, *others = blobs(kind)
    heard = talk(server, *pieces(first, 5), *others, END, format="binary", **BOTH)
    heard.assert_gives(expected)
    assert expected.events and [ready["audio"]["sample_rate"] for ready in heard.of("ready")] == [16_000, 48_000]
    assert heard.of("frames")[-1]["input_bytes"] == sum(map(len, blobs(kind)))


@pytest.mark.parametrize(
    "options", ["-c:a aac -f mp4 -movflags empty_moov -frag_duration 99999", "-c:a libvorbis -f ogg"]
)
def test_other_codecs_and_a_change_of_format_between_recordings(speech_file, speech, options):
    command = [needs.program("ffmpeg"), "-t", "2", "-i", speech_file, *options.split(), "-"]
    first = subprocess.run(command, capture_output=True, check=True).stdout
    mono, converted, _ = (np.frombuffer(x, "<i2") for x in samples_of([first, b"".join(takes("chromium-webm")[0])]))
    lag = np.correlate(mono[:20_000], speech[:18_000], "valid").argmax()
    assert np.corrcoef(mono[lag : lag + 30_000], speech[:30_000])[0, 1] > 0.98
    assert len(converted) == pytest.approx(len(by_ffmpeg(b"".join(takes("chromium-webm")[0]))) / 3, abs=1000)


@pytest.mark.parametrize("kind", KINDS)
def test_damage_ends_that_stream_alone_and_is_named(server, kind):
    whole = b"".join(blobs(kind))
    with opened(server) as bystander:
        for at in (60, 1200, 4700):
            damaged = whole[:at] + np.random.default_rng(at).bytes(600) + whole[at + 600 :]
            code, _, message = talk(server, *pieces(damaged, 500), END).refusal
            assert code == "bad_audio" and "cannot be read after" in message
        say(bystander, talking().tobytes(), END)
        rest(bystander).assert_gives(extract(talking(), sample_rate=16_000))


def test_random_damage_gives_samples_or_an_error_and_leaves_no_thread():
    rng, refused = np.random.default_rng(0), 0
    for kind in KINDS * 10:
        data = bytearray(b"".join(blobs(kind))[:5000])
        for at in rng.integers(14, rng.choice([700, 5000]), 3):
            data[at] = rng.integers(256)
        try:
            samples_of([bytes(data)])
        except (AudioError, ServiceError):
            refused += 1
    assert 5 < refused < 40
    eventually(lambda: all(thread.name != "streamfront-demux" for thread in threading.enumerate()))


def test_a_few_bytes_that_decode_to_hours_are_refused():
    hour, settings = (
        muxed("ogg", LONG_SILENCE, 30_000, page_duration="30000000"),
        ServerSettings(max_message_bytes=1 << 17),
    )
    for size in (len(hour), 500):
        coded, seconds = CodedInput("recording", 0, settings), 0
        with pytest.raises(ServiceError, match="decode to over 33 s"):
            for samples in (samples for message in pieces(hour, size) for samples in coded.decode(message)):
                seconds += len(samples) / 96_000
        coded.decoder.close()
        assert 30 < seconds < 60


def test_an_mp4_that_claims_millions_of_packets_takes_no_such_memory():
    whole = b"".join(blobs("chromium-mp4"))
    at = whole.index(b"trun") + 4
    with pytest.raises(AudioError, match="MP4 cannot be read"):
        samples_of([whole[:at] + b"\0\0\0\x01" + (80_000_000).to_bytes(4) + whole[at + 8 :]])


@pytest.mark.parametrize(("format", "options"), [("webm", {"live": "1"}), ("mp4", FRAGMENTED)])
def test_a_long_recording_loses_nothing_and_memory_stays_flat(format, options):
    count, coded, sizes, total = 25_000, CodedInput("recording", 0, ServerSettings()), [], 0
    for message in pieces(muxed(format, b"\xe0\xff\xfe", count, **options), 3001):  # the shortest packets, for speed
        total += sum(map(len, coded.decode(message)))
        sizes.append(psutil.Process().memory_info().rss)
    total += sum(map(len, coded.flush()))
    assert total // 2 == pytest.approx(120 * count, abs=312)
    assert sizes[-1] - sizes[len(sizes) // 4] < 400_000


def test_bare_opus_is_decoded_and_resumes_between_packets(server):
    packets, query = opus_packets(talking()), {"encoding": "opus", "sample_rate": 16_000, **BOTH}
    heard = talk(server, b"OpusHead\x01", *packets[:90], SNAPSHOT, *packets[90:], END, **query)
    heard.assert_gives(extract(decoded_packets(packets), sample_rate=48_000, outputs=["features", "speech"]))
    snapshot = heard.of("snapshot")[0]
    assert (snapshot["input_bytes"], snapshot["coded"]) == (9 + sum(map(len, packets[:90])), "opus")

    resumed = talk(server, {**snapshot, "type": "restore"}, *packets[90:], END, **query)
    pipe = Pipeline.restore(base64.b64decode(snapshot["data"]))
    resumed.assert_gives(Frames.concatenate([pipe.push(decoded_packets(packets[90:])), pipe.flush()]))
    assert talk(server, b"\x03\x00", END, **query).refusal[0] == "bad_audio"
    assert talk(server, encoding="opus", channels=3).refusal[0] == "bad_request"


def test_a_recording_resumes_only_with_a_new_recording(server):
    first, second = takes("firefox-webm")
    unbroken = talk(server, *first, SNAPSHOT, *second, END)
    restore = {**unbroken.of("snapshot")[0], "type": "restore"}
    after = unbroken.messages[unbroken.messages.index(unbroken.of("snapshot")[0]) + 1 :]
    assert talk(server, restore, *second, END).messages[2:] == after
    code, _, message = talk(server, restore, *second[3:], END).refusal
    assert code == "bad_audio" and "start the recorder again" in message


def test_webm_without_its_header_is_not_taken_for_pcm(server):
    for kind in ("chromium-webm", "firefox-webm"):
        code, _, message = talk(server, *takes(kind)[0][3:], END).refusal
        assert code == "unsupported_audio" and "without its header" in message


@pytest.mark.parametrize(
    "options",
    [{}, {"b": "8000", "application": "voip"}, {"b": "96000", "vbr": "off"}, {"frame_duration": "60"}],
    ids=str,
)
def test_bare_opus_with_no_encoding_is_refused_by_name(speech, options):
    sniffer = FormatSniffer()
    with pytest.raises(ServiceError, match="encoding=opus"):
        for packet in [SILENCE] * 300 + opus_packets(speech[:32_000] * 32767, **options):
            sniffer.watch(packet)


@pytest.mark.parametrize("frame_ms", [20, 60])
def test_opus_whose_silent_packets_are_left_out_keeps_its_times(server, frame_ms):
    audio = np.concatenate([talking(1), np.zeros(48_000, "<i2"), talking(1)])
    packets, query = opus_packets(audio, frame_duration=str(frame_ms)), {"encoding": "opus", "preset": "vad"}
    first, last = 1800 // frame_ms, 4800 // frame_ms
    before, after, empty = packets[:first], packets[last:], [b""] * (last - first)

    def told(*messages):
        heard = talk(server, *messages, END, **query)
        run = heard.of("frames")[-1]
        times = [event["time"] for event in heard.of("speech_start", "speech_end")]
        return run["start"] + len(run["signals"]["speech"]), times

    count, times = told(*packets)
    assert len(times) == 4
    for gap in (empty, [{"type": "gap"}] * len(empty), [{"type": "gap", "ms": 3000}]):
        assert told(*before, *gap, *after) == (count, pytest.approx(times, abs=0.1))
    [snapshot] = talk(server, *before, b"", SNAPSHOT, END, **query).of("snapshot")
    assert snapshot["commands"] == 1
    assert told({**snapshot, "type": "restore"}, *empty[1:], *after) == (count, pytest.approx(times[2:], abs=0.1))


def test_a_gap_is_for_bare_opus_and_buys_no_hours_of_work(server):
    assert "for bare Opus" in talk(server, {"type": "gap", "ms": 20}).refusal[2]
    coded = CodedInput("opus", 1, ServerSettings())
    with pytest.raises(ServiceError, match="decode to over"):
        for _ in range(10):
            assert len(*coded.conceal(60_000)) == 60 * 96_000


@pytest.mark.parametrize(
    ("format", "options"), [("webm", {}), ("ogg", {"page_duration": "20000"}), ("mp4", FRAGMENTED)]
)
def test_a_recording_whose_silent_packets_are_left_out_keeps_its_length(format, options):
    recording = muxed(format, SILENCE, 400, {*range(50, 70), *range(100, 300)}, **options)
    assert len(b"".join(samples_of(pieces(recording, 500)))) / 96_000 == pytest.approx(8, abs=0.03)
