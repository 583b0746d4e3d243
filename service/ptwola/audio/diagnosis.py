"""Telling a user why a file cannot be read, and how to convert it."""

import re

from ptwola.errors import InputError

HEAD_BYTES = 64

_OTHER_AUDIO = (
    (rb"....(ftyp|moov|styp)", "an MP4 or M4A file"),
    (rb"\x1a\x45\xdf\xa3", "a WebM or Matroska file"),
    (rb"\xff[\xf0\xf1\xf8\xf9]|ADIF", "an AAC file"),
    (rb"#!AMR", "an AMR file"),
    (rb"\x30\x26\xb2\x75", "a WMA file"),
    (rb"RIFF....AVI ", "an AVI file"),
    (rb"wvpk", "a WavPack file"),
    (rb"OggS.*(Speex|FLAC|theora|fishead)", "an Ogg file with a codec other than Vorbis or Opus"),
)
# Raw PCM often begins with the sample -1, which reads as the start of a frame of the long-disused MPEG Layer I.
FALSE_MPEG_FRAME = re.compile(rb"\xff[\xe6\xe7\xf6\xf7\xfe\xff]")
_READABLE = rb"RIF[FX]|RF64|BW64|riff|fLaC|OggS|FORM|caff|\.snd|NIST|ID3"
_NOT_AUDIO = (
    (rb"version https://git-lfs", "a Git LFS pointer, not the audio. Fetch it with: git lfs pull"),
    (rb"PK\x03\x04|\x1f\x8b\x08", "an archive. Unpack it, and send the audio file itself"),
    (rb"UklGR|data:audio/", "base64 text. Decode it, and send the bytes"),
    (rb"(\xef\xbb\xbf)?(?=.*[a-z ].*[/ ._])[\t\n\r -~]+\Z", "text, not audio. With curl, put @ before the file's name"),
)


def unreadable(field: str, head: bytes, cause: str) -> InputError:
    """The error for a file that begins with `head`, and that the decoder refused because of `cause`."""
    convert = f"Convert it with: ffmpeg -i INPUT {field}.wav"
    if not head:
        return InputError("empty_audio", f"{field}: the file is empty (0 bytes). Send a WAV, FLAC, Ogg or MP3 file")
    for signature, kind in _OTHER_AUDIO:
        if re.match(signature, head, re.DOTALL):
            return InputError("unsupported_audio", f"{field}: this is {kind}, which cannot be read. {convert}")
    if re.match(_READABLE, head):
        return damaged(field, cause)
    for signature, kind in _NOT_AUDIO:
        if re.match(signature, head, re.DOTALL):
            return InputError("unsupported_audio", f"{field}: this is {kind} (ffmpeg converts most audio to WAV)")
    return InputError(
        "unsupported_audio",
        f"{field}: the file has no audio header that is known here. {convert}. If it is raw PCM, "
        f"give its format, rate and channels: ffmpeg -f s16le -ar 16000 -ac 1 -i INPUT {field}.wav",
    )


def damaged(field: str, cause: str) -> InputError:
    return InputError(
        "unreadable_audio",
        f"{field}: the file cannot be decoded ({cause.rstrip('.')}). Convert it with: ffmpeg -i INPUT {field}.wav",
    )


def bad_samples(field: str, time_s: float) -> InputError:
    return InputError(
        "invalid_samples",
        f"{field}: a sample at {time_s:.3f} s is NaN, infinite or far beyond full scale. Fix the program that wrote "
        f"it, or convert it to integers with: ffmpeg -i INPUT -c:a pcm_s24le {field}.wav",
    )
