import pytest

from ptwola.api.capacity.load import LoadMeter

UNIT = 0.01


@pytest.fixture
def meter():
    meter = LoadMeter()
    meter.calibrate(UNIT)
    return meter


def settled(meter):
    call = meter.add(1, 0)
    call.all_audio_s = 60
    return call


def run(call, audio_s, cpu_s, messages=50):
    call.new_audio_s, call.new_cpu_s, call.new_messages = audio_s, cpu_s, messages


def test_calls_count_before_they_have_sent_anything_and_more_while_they_start(meter):
    calls = [meter.add(cost, now=0) for cost in (1, 1, 5)]
    meter.update(0)
    assert meter.total() == pytest.approx(0.1)
    assert meter.start_up_extra(1, now=2) == pytest.approx(0.2 * (0.1 + 0.02))
    assert meter.start_up_extra(1, now=60) == pytest.approx(0.2 * 0.02)
    meter.remove(calls[2])
    assert meter.total() == pytest.approx(0.04)


def test_a_call_counts_as_measured_with_its_share_of_the_network_also_while_it_pauses(meter):
    plain, tagged = settled(meter), settled(meter)
    run(plain, 1, 0.01, messages=50)
    run(tagged, 1, 0.02, messages=100)
    meter.update(network_cpu_s=0.009)
    assert (plain.measured, tagged.measured) == pytest.approx((0.013, 0.026))
    meter.update(network_cpu_s=0.5)
    assert meter.total() == pytest.approx(0.039)


def test_messages_that_are_counted_together_are_not_taken_for_a_burst(meter):
    call = meter.add(1, 0)
    for now in (3, 6, 9):
        call.add(audio_s=3, cpu_s=0.01, now=now, messages=30)
        assert not call.ahead
    call.add(audio_s=3, cpu_s=0.01, now=9.1, messages=30)
    assert call.ahead


def test_a_call_is_ahead_only_while_it_sends_faster_than_real_time(meter):
    call, ahead = meter.add(1, 0), []
    for now in (1, 2, 3, 3.1, 3.2, 3.3, 10):
        call.add(audio_s=1, cpu_s=0.01, now=now)
        ahead.append(call.ahead)
    assert ahead == [False, False, False, False, True, True, False]
    assert (call.new_messages, call.new_audio_s, call.new_cpu_s) == pytest.approx((7, 7, 0.07))


def test_a_call_that_gets_costlier_is_followed(meter):
    call = meter.add(1, 0)
    for cpu_s in [0.01] * 60 + [0.03] * 20:
        run(call, 1, cpu_s)
        meter.update(0)
    assert call.measured == pytest.approx(0.03, rel=0.02)


def test_a_costly_start_does_not_count_as_load(meter):
    call = meter.add(1, 0)
    for cpu_s in [0.012] * 3 + [0.01] * 3:
        run(call, 1, cpu_s)
        meter.update(0)
        assert call.measured == pytest.approx(0.01)


def test_a_lull_in_the_talk_frees_little_room(meter):
    call = settled(meter)
    for cpu_s in [0.02] * 20 + [0.01]:
        run(call, 1, cpu_s)
        meter.update(0)
    assert 0.018 < call.measured < 0.02


@pytest.mark.parametrize("cpu_s", [0.008, 0.05])
def test_new_calls_are_expected_to_cost_what_the_measured_ones_do(meter, cpu_s):
    for _ in range(76):
        run(settled(meter), 1, cpu_s)
    meter.update(0)
    assert meter.expected(1) == pytest.approx(0.95 * cpu_s + 0.05 * 2 * UNIT)


def test_a_bulk_sender_that_fills_the_core_is_one_call_and_no_guide(meter):
    call = settled(meter)
    call.ahead = True
    run(call, 200, 1)
    meter.update(0)
    assert meter.total() == pytest.approx(0.005)
    assert meter.expected(1) == pytest.approx(2 * UNIT)


def test_neither_an_upload_nor_a_flood_of_tiny_messages_fills_the_worker(meter):
    call = settled(meter)
    run(call, 1, 0.01)
    meter.update(network_cpu_s=0.99)
    assert meter.total() == pytest.approx(0.025)
    run(call, 0.1, 0.9, messages=100_000)
    meter.update(0.1)
    assert meter.total() == pytest.approx(0.08)
