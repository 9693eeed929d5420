"""What Chromium's and Firefox's own `MediaRecorder` made of the page's sample, by tools/record_browsers.py."""

import io
import itertools
import zipfile
from pathlib import Path

import numpy as np

from tests.support import needs

KINDS = ["chromium-webm", "chromium-mp4", "firefox-webm", "firefox-ogg"]


def takes(kind):
    """Two lists of blobs: those before the recorder was stopped, and those after it was started again."""
    with zipfile.ZipFile(Path(__file__).with_name("media_recorder.zip")) as archive:
        return [[archive.read(name) for name in archive.namelist() if name.startswith(f"{kind}/{n}")] for n in "01"]


def blobs(kind):
    return [*itertools.chain(*takes(kind))]


def opus_packets(samples, rate=16_000, **options):
    """Mono 16-bit samples as libopus codes them."""
    av = needs.module("av")
    encoder = av.CodecContext.create("libopus", "w")
    encoder.sample_rate, encoder.layout, encoder.format, encoder.options = (
        rate,
        "mono",
        "s16",
        {"b": "24000", **options},
    )
    frame = av.AudioFrame.from_ndarray(np.asarray(samples, "<i2")[None], "s16", "mono")
    frame.sample_rate = rate
    return [bytes(packet) for packet in encoder.encode(frame) + encoder.encode(None)]


def decoded_packets(packets):
    av = needs.module("av")
    decoder = av.CodecContext.create("libopus", "r")
    decoder.layout = "mono"
    return np.concatenate([frame.to_ndarray()[0] for packet in packets for frame in decoder.decode(av.Packet(packet))])


def muxed(format, packet, count, left_out=(), **options):
    """A recording of one Opus packet, over and over, but for those whose numbers are `left_out`."""
    av, file = needs.module("av"), io.BytesIO()
    with av.open(file, "w", format, options=options) as container:
        stream = container.add_stream("libopus", 48_000, layout="mono")
        length = len(decoded_packets([packet]))
        container.start_encoding()
        for number in (number for number in range(count) if number not in left_out):
            copy = av.Packet(packet)
            copy.stream, copy.time_base, copy.duration = stream, stream.time_base, length
            copy.time_base, copy.pts, copy.dts = stream.codec_context.time_base, number * length, number * length
            container.mux(copy)
    return file.getvalue()
