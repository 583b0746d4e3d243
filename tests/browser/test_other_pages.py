"""The Live and Explore tabs, and /docs."""

import httpx
import pytest
import soundfile

KEEP_MICROPHONE = """
const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
navigator.mediaDevices.getUserMedia = async (constraints) => {
    const stream = await open(constraints);
    window.track = stream.getAudioTracks()[0];
    return stream;
};
"""


def test_live_meters_move_and_the_call_can_be_heard_afterwards(page, url_and_key, expect):
    url, key = url_and_key
    page.add_init_script(KEEP_MICROPHONE)
    page.goto(url)
    page.get_by_role("tab", name="Live").click()
    page.get_by_role("button", name="Start").click()
    page.get_by_label("API key").fill(key)
    page.get_by_role("button", name="Use key").click()
    for meter in ("far-level", "mic-level", "out-level"):
        page.wait_for_function("id => document.getElementById(id).value > -45", arg=meter)
    expect(page.locator("#live form dl")).to_be_visible()
    settings = page.evaluate("track.getSettings()")
    assert [settings[name] for name in ("echoCancellation", "noiseSuppression", "autoGainControl")] == [False] * 3

    page.get_by_role("button", name="Stop").click()
    with page.expect_download() as started:
        page.get_by_role("link", name="Download").click()
    assert abs(soundfile.read(started.value.path())[0]).max() > 0.01
    assert page.evaluate("track.readyState") == "ended"


def test_live_says_when_the_microphone_is_blocked(page, server, expect):
    page.context.clear_permissions()
    page.context.grant_permissions([])
    page.goto(server.url)
    page.get_by_role("tab", name="Live").click()
    page.get_by_role("button", name="Start").click()
    expect(page.locator("#live .status")).to_contain_text("The microphone is blocked")
    expect(page.get_by_role("button", name="Start")).to_be_visible()


@pytest.mark.parametrize(
    ("structure", "first_point"),
    [("generalized", {"taps": [1]}), ("pt-wola", {"taps": [3], "cross_terms": 1}), ("conventional", {"taps": [1]})],
)
def test_explore_shows_what_the_theory_says(page, server, expect, structure, first_point):
    query = {"room": {"length": 512, "t60_ms": 30}, "fft_size": 1024, "hop": 512, "analysis_window": "hann"}
    reply = httpx.post(f"{server.url}/v1/erle", json={**query, "structure": structure, **first_point})
    page.goto(server.url)
    page.get_by_role("tab", name="Explore").click()
    page.get_by_label("Structure").select_option(structure)
    page.get_by_label("Room T60").fill("30")
    page.get_by_label("rectangular").uncheck()
    expect(page.locator("#explore .chart g")).to_have_count(2)
    expect(page.locator("tr:has(th.series-1) td").first).to_have_text(f"{reply.json()['results'][0]['erle_db']:.1f}")


def test_explore_hides_its_curves_while_a_value_is_wrong(page, server, expect):
    page.goto(server.url)
    page.get_by_role("tab", name="Explore").click()
    expect(page.locator("#explore table")).to_be_visible()
    page.get_by_label("Room T60").fill("-1")
    page.keyboard.press("Tab")
    expect(page.locator("#explore .status")).to_contain_text("out of range")
    expect(page.locator("#explore table")).to_be_hidden()


def test_the_reference_needs_no_key_and_no_other_host(page, url_and_key, expect):
    page.goto(f"{url_and_key[0]}/docs")
    expect(page.locator("[data-path='/v1/cancel']")).to_be_visible()
    expect(page.get_by_role("button", name="Authorize").first).to_be_visible()
