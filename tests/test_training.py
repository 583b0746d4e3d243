"""The part of the training that needs no PyTorch: from folders of recordings to examples, and the band layers."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

from ptwola.dsp.bank.bands import BANDS
from ptwola.dsp.suppressor.model import FEATURES
from tests.signals import noise, ratio_db, room, talk
from training import band_kernels, examples
from training.batches import CHUNKS, GROUPS, LANES, Batch, batch_rows, choose_batch
from training.calls import SECONDS, Call, make_call
from training.corpus import Corpus, Folders, load_corpus
from training.denoiser import mixtures
from training.knocks import knocks
from training.shards import SHARD_CALLS, Shards, make_shards

MAKERS = {
    "speech": lambda seed: talk(2, seed=seed),
    "rooms": lambda seed: room(seed=seed),
    "loudspeakers": lambda seed: room(seed=seed, t60_s=0.01),
    "noise": lambda seed: noise(16000, 0.1, seed),
    "music": lambda seed: talk(1, seed=seed),
    "knocks": lambda seed: room(seed=seed, t60_s=0.1),
}


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    places = {kind: tmp_path_factory.mktemp(kind) for kind in MAKERS}
    for kind, make in MAKERS.items():
        for seed in range(12):
            soundfile.write(places[kind] / f"{seed}.wav", make(seed), 16000, "FLOAT")
    return Folders(**{kind: [place] for kind, place in places.items()})


def test_held_out_voices_are_not_trained_on(folders):
    trained, held_out = (load_corpus(folders, held_out=flag).voices for flag in (False, True))
    assert (len(trained), len(held_out)) == (11, 1)
    assert not any(np.array_equal(voice, held_out[0]) for voice in trained)


def test_a_seed_gives_one_example(folders):
    corpus = load_corpus(folders, held_out=False)
    first, again, other = (examples.example(make_call(np.random.default_rng(seed), corpus)) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_truth_is_what_the_call_held():
    far, near = (talk(SECONDS, seed=seed).astype(np.float32) for seed in (1, 2))
    near[: len(near) // 2] = 0
    rows = examples.example(Call(16000, far, near + np.roll(far, 800), near, 0 * near, "turns", 0.05, 0.05))
    alone, both = rows[300:590], rows[610:]
    assert not alone[:, examples.NEAR_SPEAKS].any()
    assert both[:, examples.NEAR_SPEAKS].mean() > 0.6
    assert alone[:, examples.ECHO_HEARD].mean() > 0.6
    powers = np.exp2(rows[:, FEATURES : examples.ECHO_LEVEL] * examples.POWER_UNIT_OCTAVES).reshape(-1, 3, BANDS)
    assert powers[610:, 0].sum(axis=1).mean() == pytest.approx(1, rel=0.3)
    assert powers[300:590, 2].sum(axis=1).mean() < 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_knocks_reach_the_detector_but_are_not_called_speech(folders, seed):
    near = talk(SECONDS).astype(np.float32)
    near[: len(near) // 2] = 0
    hiss = noise(len(near)).astype(np.float32)
    knocked = hiss + 0.05 * knocks(np.random.default_rng(seed), load_corpus(folders, held_out=False), len(near))
    assert ratio_db(knocked, hiss) > 15
    plain, rows = (
        examples.example(Call(16000, 0 * near, near + rest, near, rest, "turns", 0.05, 0.05))
        for rest in (hiss, knocked)
    )
    np.testing.assert_array_equal(rows[:, examples.NEAR_SPEAKS], plain[:, examples.NEAR_SPEAKS])
    assert rows[:590, examples.NEAR_SPEAKS].sum() == 0 < rows[610:, examples.NEAR_SPEAKS].mean() - 0.6
    assert (rows != plain)[:, examples.ADVANCES :].mean(axis=1).max() > 0.8


@pytest.mark.parametrize(("echo_level", "wanted_db"), [(0.5, -28), (0.05, -28), (0.005, -48)])
def test_a_knock_over_the_echo_counts_as_a_faint_echo_and_not_as_noise(echo_level, wanted_db):
    knock = noise(SECONDS * 16000, 0.05).astype(np.float32)
    silence = 0 * knock
    rows = examples.example(Call(16000, silence, knock, silence, silence, "nobody", 0.05, echo_level, knock))
    powers = np.exp2(rows[:, FEATURES : examples.ECHO_LEVEL] * examples.POWER_UNIT_OCTAVES).reshape(-1, 3, BANDS)
    _, noise_db, residual_db = 10 * np.log10(np.median(powers.sum(axis=2), axis=0))
    assert noise_db < -100
    assert residual_db == pytest.approx(wanted_db, abs=1.5)


def test_a_folder_of_knocks_must_hold_some(folders, tmp_path):
    assert load_corpus(replace(folders, knocks=[]), held_out=False).knocks == []
    with pytest.raises(ValueError, match="too few knocks"):
        load_corpus(replace(folders, knocks=[tmp_path]), held_out=False)


def test_each_lane_walks_through_a_call_from_its_start_to_its_end(tmp_path):
    batches = [choose_batch(Shards(tmp_path, 0, 100), 5 + turn * GROUPS) for turn in range(1000)]
    assert all(batch.lanes == slice(80, 96) for batch in batches)
    calls, chunks, keeps = np.array([batch[1:] for batch in batches]).swapaxes(0, 1)
    within = chunks[1:] > 0
    np.testing.assert_array_equal(chunks[1:], (chunks[:-1] + 1) % CHUNKS)
    np.testing.assert_array_equal(calls[1:][within], calls[:-1][within])
    assert (calls[1:] != calls[:-1])[~within].mean() > 0.95
    assert keeps[chunks > 0].all()
    assert keeps[chunks == 0].mean() == pytest.approx(0.5, abs=0.05)


def test_batches_in_a_row_share_no_call_and_every_call_gets_its_turn(tmp_path):
    shards = Shards(tmp_path, 0, 100)
    calls = np.array([choose_batch(shards, number).calls for number in range(7 * CHUNKS * GROUPS)])
    assert len(set(calls[:GROUPS].flat)) == LANES
    assert set(calls.flat) == set(range(shards.count * SHARD_CALLS))


def test_a_batch_holds_its_calls_chunks():
    calls, steps = np.mgrid[: 2 * SHARD_CALLS, : examples.STEPS]
    shards = np.split(np.stack([calls, steps], -1), 2)
    rows = batch_rows(shards, Batch(slice(2), np.array([3, 71]), np.array([5, 0]), np.ones(2, bool)))
    assert rows[[0, -1]].tolist() == [[[3, 1000], [71, 0]], [[3, 1199], [71, 199]]]


def test_a_shard_that_cannot_be_made_stops_the_run(tmp_path):
    with pytest.raises(ValueError, match="too few voices"):
        make_shards(Shards(tmp_path, 0, 1), Folders(*[[tmp_path]] * 5), workers=1)


def test_a_turn_is_under_way_from_300_ms_after_its_start_until_400_ms_after_its_end():
    speaks = np.zeros(400, bool)
    speaks[50:100] = speaks[130:200] = True
    np.testing.assert_array_equal(np.flatnonzero(examples.under_way(speaks)), np.arange(80, 240))


def test_the_band_layers_gradients_are_those_of_their_outputs():
    rng = np.random.default_rng(0)

    def random(*shape):
        return rng.normal(0, 0.5, shape).astype(np.float32)

    def loss(matrix, new, old, rows):
        return np.sum(band_kernels.recur(new, old, band_kernels.mix(matrix, rows), first)[1:] * slopes, dtype=float)

    first, slopes = random(11, 4, BANDS), random(5, 11, 4, BANDS)
    matrix, new, old, rows = values = [random(7, 8), random(9, 12), random(5, 12), random(5, 11, 6, BANDS)]
    mixed = band_kernels.mix(matrix, rows)
    units = band_kernels.recur(new, old, mixed, first)
    of_new, of_old, of_mixed = band_kernels.recur_backward(new, old, mixed, units, slopes)
    gradients = (
        band_kernels.matrix_gradient(rows, of_mixed),
        of_new,
        of_old,
        band_kernels.mix_backward(matrix, of_mixed),
    )
    for index, gradient in enumerate(gradients):
        step = 0.02 * (np.sign(gradient) + random(*gradient.shape)) / np.abs(values[index]).max()
        more, less = ([*values[:index], values[index] + sign * step, *values[index + 1 :]] for sign in (1, -1))
        assert (loss(*more) - loss(*less)) / 2 == pytest.approx(np.sum(gradient * step), rel=0.03)


def test_a_band_layer_refuses_an_odd_count_of_features():
    with pytest.raises(ValueError, match="even counts"):
        band_kernels.mix(np.zeros((6, 8), np.float32), np.zeros((1, 1, 5, BANDS), np.float32))


def test_a_seed_gives_one_mixture_whose_target_is_its_speech(folders):
    stock = mixtures.make_stock(np.random.default_rng(0), load_corpus(folders, held_out=False), 8)
    mixed = [mixtures.mix(np.random.default_rng(seed), stock) for seed in (0, *range(12))]
    np.testing.assert_array_equal(mixed[0], mixed[1])
    snrs_db = [ratio_db(wanted, heard - wanted) for heard, wanted in mixed if wanted.any()]
    assert -15 < min(snrs_db) < 5 < 15 < max(snrs_db)


def test_a_recordings_own_hiss_is_not_taken_for_speech():
    voice = np.pad(talk(3), 16000)
    (gated,) = mixtures.without_hiss(Corpus([voice + noise(len(voice), 3e-4)], [], [], [], [])).voices
    assert gated[:15000].std() < 1.5e-4
    assert ratio_db(voice, gated[: len(voice)] - voice) > 30
