"""Synthesise speech to train on: random sentences in Piper's public-domain voices."""

import argparse
from pathlib import Path

import numpy as np
import soundfile
from huggingface_hub import hf_hub_download
from piper import PiperVoice, SynthesisConfig

VOICES = (
    "en/en_US/ljspeech/medium/en_US-ljspeech-medium",
    "en/en_US/john/medium/en_US-john-medium",
    "en/en_GB/cori/high/en_GB-cori-high",
)
WORDS = """
the a this that my your our some every no which I you we they she he it and but or because when if so then yes hello
okay well sorry thanks please maybe really never always today tomorrow is was are have had will would could should
call hear speak think know want need bring show choose change watch push catch judge measure laugh shout whisper
open close follow remember explain borrow travel finish answer wonder enjoy argue fetch jump sing breathe move
meeting kitchen window garden weather morning evening question number station village machine pleasure children
cheese orange coffee sugar bridge ocean thunder shadow engine picture voice music doctor brother zebra yellow purple
quick slow huge small sharp smooth strange usual early heavy fresh loud quiet wrong good warm cold young rough
one two three four five six seven eight nine twelve thirty hundred thousand in on under through with without from to
"""


def sentence(rng: np.random.Generator) -> str:
    phrases = [" ".join(rng.choice(WORDS.split(), rng.integers(1, 9))) for _ in range(rng.integers(1, 4))]
    return ", ".join(phrases) + str(rng.choice([".", ".", "?", "!"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--minutes", type=float, default=5, help="of each voice")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    for name in VOICES:
        settings = hf_hub_download("rhasspy/piper-voices", f"{name}.onnx.json")
        voice = PiperVoice.load(hf_hub_download("rhasspy/piper-voices", f"{name}.onnx"), settings)
        rate, parts = voice.config.sample_rate, list[np.ndarray]()
        while sum(map(len, parts)) < 60 * args.minutes * rate:
            style = SynthesisConfig(length_scale=rng.uniform(0.8, 1.3), noise_scale=rng.uniform(0.4, 0.9))
            parts += [chunk.audio_float_array for chunk in voice.synthesize(sentence(rng), style)]
        soundfile.write(args.folder / f"{Path(name).name}.flac", np.concatenate(parts), rate)


if __name__ == "__main__":
    main()
