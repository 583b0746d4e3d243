const KEPT_S = 30;

/** The last half minute of a live call, in the page's memory only. */
export class Tape {
  lastStats = null;
  #entries = [];
  #samples = 0;
  #sampleRate;

  constructor(canceller) {
    this.#sampleRate = canceller.context.sampleRate;
    canceller.addEventListener("stats", ({ detail }) => (this.lastStats = detail));
    canceller.addEventListener("audio", ({ detail }) => {
      this.#entries.push({ ...detail, stats: this.lastStats });
      this.#samples += detail.mic.length;
      while (this.#samples > KEPT_S * this.#sampleRate) this.#samples -= this.#entries.shift().mic.length;
    });
  }

  contents() {
    const [before, after] = [new Float32Array(this.#samples), new Float32Array(this.#samples)];
    const course = [];
    let [offset, noted] = [0, null];
    for (const { mic, cleaned, stats } of this.#entries) {
      before.set(mic, offset);
      after.set(cleaned, offset);
      if (stats !== noted) course.push({ ...stats, time_s: offset / this.#sampleRate });
      [offset, noted] = [offset + mic.length, stats];
    }
    return { before, after, course };
  }
}
