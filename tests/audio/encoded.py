"""Audio files as bytes, well made or otherwise."""

import io
import struct

import numpy as np
import soundfile


def encode(samples, rate=16000, subtype="FLOAT", format="WAV", **settings):
    file = io.BytesIO()
    soundfile.write(file, samples, rate, subtype, format=format, **settings)
    return file.getvalue()


def decode(data):
    return soundfile.read(io.BytesIO(data), dtype="float32")[0]


def describe(data):
    return soundfile.info(io.BytesIO(data))


def chunk(name, body, size=None, order="<", padded=True):
    padding = bytes(len(body) % 2 if padded else 0)
    return name + struct.pack(f"{order}I", len(body) if size is None else size) + body + padding


def format_chunk(bits=16, channels=1, rate=16000, order="<", tag=1):
    frame_bytes = channels * bits // 8
    fields = struct.pack(f"{order}HHIIHH", tag, channels, rate, rate * frame_bytes, frame_bytes, bits)
    return chunk(b"fmt ", fields, order=order)


def riff(*chunks, size=None, order="<"):
    return chunk(b"RIFF" if order == "<" else b"RIFX", b"WAVE" + b"".join(chunks), size, order, padded=False)


def pcm16(samples):
    return np.rint(samples * 32768).astype(np.int16)
