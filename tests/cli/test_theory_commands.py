import csv
import json
import shlex

import numpy as np
import pytest
import soundfile
from PIL import Image

from ptwola.cli import reproduce
from ptwola.cli.main import main
from ptwola.theory import ErleQuery, PolackRoom, erle_curve
from ptwola.theory.reproduction import curves, experiment
from tests.signals import noise

ROOM_FLAGS = ["--length", "512", "--t60-ms", "70"]
RESPONSE = (0.1 * PolackRoom(length=100, t60_ms=10, seed=0).draw()).astype(np.float32)


def printed(capsys, *arguments):
    assert main([str(argument) for argument in arguments]) == 0
    return capsys.readouterr().out


def test_erle_prints_a_table(capsys):
    header, *lines = printed(capsys, "erle", *ROOM_FLAGS, "--structure", "generalized", "--taps", "1,3").splitlines()
    rows = [dict(zip(header.split(), line.split(), strict=True)) for line in lines]
    assert [(row["taps"], row["erle_db"]) for row in rows] == [("1", "15.66"), ("3", "21.32")]


@pytest.mark.parametrize("name", ["room.wav", "room.json"])
def test_erle_reads_a_response_and_prints_json(capsys, tmp_path, name):
    soundfile.write(tmp_path / "room.wav", RESPONSE, 16000, "FLOAT")
    (tmp_path / "room.json").write_text(json.dumps(RESPONSE.tolist()), "utf-8-sig")
    expected = erle_curve(ErleQuery(rir=RESPONSE.tolist())).model_dump()
    assert json.loads(printed(capsys, "erle", "--rir", tmp_path / name, "--json")) == expected


def test_windows(capsys):
    flags = ["--fft-size", 4, "--taps", 1, "--analysis-window", "rectangular"]
    assert json.loads(printed(capsys, "windows", *flags, "--json"))["synthesis"] == [0.5] * 4
    assert printed(capsys, "windows", *flags).splitlines()[1].split() == ["0", "1.0000", "0.5000"]


def test_design_prints_flags_that_cancel_takes(capsys, tmp_path):
    best = printed(capsys, "design", "--length", 100, "--t60-ms", 10, "--max-latency-ms", 4).splitlines()[1]
    soundfile.write(path := tmp_path / "noise.wav", noise(4000, 0.1), 16000)
    flags = shlex.split(best[best.index("--") :])
    printed(capsys, "cancel", "--far", path, "--mic", path, "-o", tmp_path / "out.wav", *flags)
    assert soundfile.info(tmp_path / "out.wav").frames == 4000


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["erle"], "--rir FILE"),
        (["erle", "--length", "512"], "t60_ms"),
        (["erle", *ROOM_FLAGS, "--taps", "1,x"], "taps"),
        (["design", "--rir", "missing.wav"], "missing.wav"),
        (["windows", "--hop", "500"], "does not divide"),
    ],
)
def test_a_fault_is_one_line(capsys, arguments, words):
    assert main(arguments) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


@pytest.fixture
def small_experiment(monkeypatch):
    monkeypatch.setattr(experiment, "QUICK", experiment.Effort(frames=200, max_simulated_taps=3, analysed_step=60))
    monkeypatch.setattr(experiment, "_SIMULATED_TAPS", (1, 3, 9))
    monkeypatch.setattr(curves, "MAX_TAPS", 51)


@pytest.mark.usefixtures("small_experiment")
def test_reproduce_writes_its_table_and_figures(capsys, tmp_path):
    text = printed(capsys, "reproduce", "--quick", "-o", tmp_path)
    with (tmp_path / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (rows[0]["analysis"], rows[0]["taps"], rows[0]["paper"]) == ("rectangular", "1", "10.61")
    gap = max(abs(float(row["simulated"]) - float(row["predicted"])) for row in rows)
    assert gap < 0.7
    assert f"at most {gap:.2f} dB" in text
    figures = [np.array(Image.open(path).convert("L")) for path in tmp_path.glob("*.png")]
    assert len(figures) == 7
    assert all(0.01 < np.mean(figure < 200) < 0.2 for figure in figures)


def test_reproduce_asks_for_matplotlib_before_it_runs(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(reproduce, "find_spec", lambda name: None)
    assert main(["reproduce", "-o", str(tmp_path / "new")]) == 1
    assert "[plot]" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()
