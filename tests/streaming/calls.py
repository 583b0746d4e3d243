"""Building a client's messages, and reading the server's."""

import json
from itertools import pairwise

import numpy as np

from ptwola.streaming.options import StreamOptions
from ptwola.streaming.pcm import CODECS
from ptwola.streaming.session import Session

CLOSE = '{"type": "close"}'


def control(kind):
    return json.dumps({"type": kind})


def encode(samples, encoding="f32le"):
    return CODECS[encoding].encode(np.asarray(samples, np.float32))


def interleave(far, mic, encoding="f32le"):
    return encode(np.column_stack([mic, far]), encoding)


def mic_message(samples):
    return b"\0" + encode(samples)


def far_message(samples):
    return b"\1" + encode(samples)


def cut(data, size):
    return [data[start : start + size] for start in range(0, len(data), size)]


def cut_at(data, points):
    edges = [0, *sorted(points), len(data)]
    return [data[start:end] for start, end in pairwise(edges)]


def audio_of(replies, encoding="f32le"):
    return CODECS[encoding].decode(b"".join(reply for reply in replies if isinstance(reply, bytes)))


def texts_of(replies):
    return [json.loads(reply) for reply in replies if isinstance(reply, str)]


def new_session(limits=None, **options):
    return Session(StreamOptions(**{"encoding": "f32le"} | options), limits)


def converse(messages, **options):
    """The replies of a session to the messages and a close."""
    session = new_session(**options)
    return [reply for message in [*messages, CLOSE] for reply in session.receive(message)]
