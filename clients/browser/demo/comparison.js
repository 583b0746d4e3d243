// Before and after: the player, the spectrograms, ERLE over time, the figures and the download.

import { createChart } from "./chart.js";
import { element } from "./dom.js";
import { Player } from "./player.js";
import { analyse, paint } from "./spectrogram.js";
import { showStats } from "./stats.js";

export class Comparison {
  #player = new Player();
  #root = document.getElementById("comparison").content.firstElementChild.cloneNode(true);
  #drawChart = createChart(this.#part(".chart"));
  #container;
  #durationS = 0;
  #frame = 0;

  constructor(panel) {
    this.#container = panel.querySelector(".comparison");
    this.#player.onended = () => this.#follow();
    panel.addEventListener("hide", () => this.#pause());
    this.#part(".play").onclick = () => {
      if (this.#player.playing) return this.#pause();
      this.#player.play();
      this.#follow();
    };
    for (const radio of this.#root.querySelectorAll("[type=radio]")) {
      radio.name = `${panel.id}-heard`;
      radio.onchange = () => this.#hear(radio.value);
    }
    this.#part(".position").oninput = ({ target }) => this.#seek(target.valueAsNumber);
    this.#part(".timeline").onclick = ({ currentTarget, clientX }) => {
      const { left, width } = currentTarget.getBoundingClientRect();
      this.#seek((Math.max(0, clientX - left) / width) * this.#durationS);
    };
  }

  /** `before` and `after` are AudioBuffers, `before` perhaps null; `scenes` labels stretches as [text, seconds]. */
  show({ before, after, file, stats, course, scenes = [] }) {
    const buffers = before ? { after, before } : { after };
    this.#container.append(this.#root);
    this.#durationS = this.#part(".position").max = after.duration;
    this.#player.load(buffers);
    this.#part(".switch").hidden = this.#part(".before").hidden = !before;
    this.#hear(before ? this.#part(":checked").value : "after");
    this.#paintSpectrograms(buffers);
    this.#labelScenes(scenes);
    const points = course.map(({ time_s, erle_db }) => [Math.min(time_s, after.duration), erle_db]);
    const title = "Echo removed (ERLE)";
    this.#drawChart({ series: [{ style: 0, points }], xMax: after.duration, xUnit: "s", title });
    showStats(this.#part(".stats"), stats);
    const download = this.#part(".download");
    URL.revokeObjectURL(download.href);
    Object.assign(download, { href: URL.createObjectURL(file), download: file.name });
    this.#follow();
  }

  clear() {
    this.#player.load({});
    this.#root.remove();
  }

  #part(selector) {
    return this.#root.querySelector(selector);
  }

  #paintSpectrograms(buffers) {
    const spectra = Object.entries(buffers).map(([name, buffer]) => [name, analyse(buffer)]);
    const peakDb = Math.max(...spectra.map(([, spectrum]) => spectrum.peakDb));
    for (const [name, spectrum] of spectra) {
      paint(this.#part(`.${name} canvas`), spectrum, peakDb);
      this.#part(`.${name}`).dataset.top = `${Math.round(spectrum.topHz / 1000)} kHz`;
    }
  }

  #labelScenes(scenes) {
    const labels = scenes.map(([text, seconds]) => element("span", { style: `flex: ${seconds}` }, text));
    this.#part(".scenes").replaceChildren(...labels);
  }

  #hear(name) {
    this.#player.hear(name);
    for (const figure of this.#root.querySelectorAll("figure")) figure.classList.toggle("heard", figure.matches(`.${name}`));
  }

  #pause() {
    this.#player.pause();
    this.#follow();
  }

  #seek(positionS) {
    this.#player.seek(positionS);
    this.#follow();
  }

  #follow() {
    const { playing, positionS } = this.#player;
    this.#part(".play").textContent = playing ? "Pause" : "Play";
    this.#part(".position").value = positionS;
    const playhead = this.#part(".playhead");
    playhead.hidden = positionS === 0;
    playhead.style.left = `${Math.min(100, (100 * positionS) / this.#durationS)}%`;
    cancelAnimationFrame(this.#frame);
    if (playing) this.#frame = requestAnimationFrame(() => this.#follow());
  }
}
