import base64
import io

import numpy as np
import pytest
import soundfile

from ptwola.dsp.stats import WARNINGS
from tests import signals
from tests.deploy.smoke import wav

RATE = 16000
FAR, MIC = signals.call(5, delay_ms=120)
MEAN_BRIGHTNESS = """canvas => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.reduce((sum, value, index) => sum + (index % 4 === 0) * value, 0) / (data.length / 4);
}"""
# Puts an analyser in front of the loudspeaker, to hear what the user hears.
TAP_LOUDSPEAKER = """
const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (target, ...rest) {
    if (target instanceof AudioDestinationNode && target.context instanceof AudioContext) {
        connect.call(this, (window.tap ??= new AnalyserNode(target.context)));
    }
    return connect.call(this, target, ...rest);
};
window.loudness = () => {
    const samples = new Float32Array(tap.fftSize);
    tap.getFloatTimeDomainData(samples);
    return Math.hypot(...samples) / Math.sqrt(samples.length);
};
"""


@pytest.fixture
def demo(page, server):
    page.add_init_script(TAP_LOUDSPEAKER)
    page.goto(server.url)
    return page


def choose(page, **contents):
    for field, content in contents.items():
        page.set_input_files(f"[name={field}]", {"name": f"{field}.wav", "mimeType": "audio/wav", "buffer": content})


def download(page):
    with page.expect_download() as started:
        page.get_by_role("link", name="Download").click()
    return started.value.suggested_filename, soundfile.read(started.value.path())[0]


def figure(page, name):
    return float(page.inner_text(f"#files dd.{name}").split()[0])


def test_the_example_loses_its_echo_and_keeps_its_near_talker(demo):
    demo.get_by_role("button", name="Try a generated example").click()
    _, cleaned = download(demo)
    uploaded = demo.eval_on_selector("[name=mic]", "async input => [...await input.files[0].bytes()]")
    mic = soundfile.read(io.BytesIO(bytes(uploaded)))[0]
    echo_only, both, near_only = slice(RATE, 6 * RATE), slice(6 * RATE, 9 * RATE), slice(10 * RATE, None)
    assert signals.ratio_db(mic[echo_only], cleaned[echo_only]) > 20
    assert 1 < signals.ratio_db(mic[both], cleaned[both]) < 8
    assert abs(signals.ratio_db(mic[near_only], cleaned[near_only])) < 2
    assert figure(demo, "delay_ms") == pytest.approx(80, abs=5)
    assert figure(demo, "erle_db") > 15
    before, after = (demo.eval_on_selector(f".{name} canvas", MEAN_BRIGHTNESS) for name in ("before", "after"))
    assert 0 < after < 0.8 * before
    assert demo.get_attribute("#files .chart path", "d").count("L") > 5


def test_switching_while_it_plays_changes_what_is_heard(demo):
    far = signals.noise(20 * RATE, level=0.1)
    choose(demo, far=wav(far), mic=wav(signals.echo_of(far)))
    demo.get_by_role("button", name="Play", exact=True).click()
    demo.get_by_label("Before", exact=True).check(force=True)
    demo.wait_for_function("() => loudness() > 0.03")
    demo.get_by_label("After", exact=True).check(force=True)
    demo.wait_for_function("() => loudness() < 0.003")
    assert demo.get_by_role("button", name="Pause").is_visible()
    assert float(demo.input_value(".position")) < 20
    demo.get_by_role("tab", name="Live").click()
    assert demo.text_content("#files .play") == "Play"


def test_two_dropped_files_are_told_apart_by_name(demo):
    files = {"call_mic.wav": wav(MIC), "call_lpb.wav": wav(FAR)}
    transfer = demo.evaluate_handle(
        """files => {
            const transfer = new DataTransfer();
            for (const [name, text] of files) {
                transfer.items.add(new File([Uint8Array.from(atob(text), (c) => c.charCodeAt(0))], name));
            }
            return transfer;
        }""",
        [[name, base64.b64encode(content).decode()] for name, content in files.items()],
    )
    demo.dispatch_event("h1", "drop", {"dataTransfer": transfer})
    name, cleaned = download(demo)
    assert name == "call_mic_clean.wav"
    assert signals.ratio_db(MIC, cleaned) > 15
    assert figure(demo, "delay_ms") == pytest.approx(120, abs=5)


def test_one_two_channel_file_is_a_pair(demo):
    choose(demo, mic=wav(np.stack([MIC, FAR], axis=1)))
    demo.get_by_role("button", name="Remove the echo").click()
    assert signals.ratio_db(MIC, download(demo)[1]) > 15


def test_warnings_and_refusals_are_in_plain_words(demo, expect):
    status = demo.locator("#files .status")
    demo.get_by_role("button", name="Remove the echo").click()
    expect(status).to_contain_text("Choose the microphone's file")
    choose(demo, far=wav(0 * FAR), mic=wav(MIC))
    expect(demo.get_by_text(WARNINGS["far_silent"])).to_be_visible()
    choose(demo, mic=b"<b>not audio</b>")
    expect(status).to_contain_text("ffmpeg")
    expect(demo.get_by_role("link", name="Download")).to_be_hidden()


def test_the_page_waits_for_a_service_that_is_starting(demo, expect):
    demo.route("**/readyz", lambda route: route.fulfill(status=503))
    choose(demo, far=wav(FAR), mic=wav(MIC))
    expect(demo.locator("#files .status")).to_contain_text("Waiting for the service")
    demo.unroute("**/readyz")
    expect(demo.get_by_role("link", name="Download")).to_be_visible()


def test_a_key_is_asked_for_and_everything_works_by_keyboard(page, url_and_key, expect):
    url, key = url_and_key
    page.goto(url)
    for _ in range(5):  # The reference, the tabs, two files, the example.
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_label("This service needs an API key")).to_be_focused()
    page.keyboard.type("wrong\n")
    expect(page.get_by_label("That key was refused")).to_be_focused()
    page.keyboard.type(f"{key}\n")
    expect(page.get_by_role("button", name="Play", exact=True)).to_be_visible()
    for press in ["Tab"] * 4 + ["Space", "Tab", "ArrowLeft"]:
        page.keyboard.press(press)
    expect(page.get_by_role("button", name="Pause")).to_be_visible()
    expect(page.get_by_label("Before", exact=True)).to_be_checked()
    page.get_by_role("tab", name="Files").press("ArrowLeft")
    expect(page.locator("#explore table")).to_be_visible()


def test_nothing_overflows_a_narrow_screen(demo):
    demo.set_viewport_size({"width": 320, "height": 640})
    demo.get_by_role("button", name="Try a generated example").click()
    for tab, content in [("Files", "#files .chart path"), ("Live", "#mic-level"), ("Explore", "#explore table")]:
        demo.get_by_role("tab", name=tab).click()
        demo.wait_for_selector(content)
        assert demo.evaluate("document.documentElement.scrollWidth") <= 320, tab
