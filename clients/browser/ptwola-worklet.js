// The audio thread's half of ptwola.js: takes microphone and far end on one clock, and plays what comes back.

const BLOCK_MS = 10;
const MAX_BACKLOG_MS = 200;

const samplesIn = (ms) => Math.round((ms * sampleRate) / 1000);

/** A jitter buffer: silent until `target` samples wait, and cut back to that after a stall so that no lag builds up. */
class Playout {
  #blocks = [];
  #waiting = 0;
  #playing = false;
  #target;

  constructor(target) {
    this.#target = target;
  }

  push(block) {
    this.#blocks.push(block);
    this.#waiting += block.length;
    if (this.#waiting > this.#target + samplesIn(MAX_BACKLOG_MS)) this.#take(this.#waiting - this.#target, null);
  }

  fill(output) {
    this.#playing = this.#waiting >= Math.max(output.length, this.#playing ? 0 : this.#target);
    if (this.#playing) this.#take(output.length, output);
    else output.fill(0);
  }

  #take(count, output) {
    this.#waiting -= count;
    for (let taken = 0; taken < count; ) {
      const block = this.#blocks.shift();
      const part = block.subarray(0, count - taken);
      if (part.length < block.length) this.#blocks.unshift(block.subarray(part.length));
      output?.set(part, taken);
      taken += part.length;
    }
  }
}

class PtwolaProcessor extends AudioWorkletProcessor {
  #block = { mic: new Float32Array(samplesIn(BLOCK_MS)), far: new Float32Array(samplesIn(BLOCK_MS)) };
  #filled = 0;
  #running = true;
  #playout;

  constructor({ processorOptions }) {
    super();
    this.#playout = new Playout(samplesIn(processorOptions.bufferMs));
    this.port.onmessage = ({ data }) => (data === "stop" ? (this.#running = false) : this.#playout.push(data));
  }

  // An input with nothing playing into it has no channels.
  process([[mic], [far]], [[output]]) {
    for (let n = 0; n < output.length; n++) {
      this.#block.mic[this.#filled] = mic ? mic[n] : 0;
      this.#block.far[this.#filled] = far ? far[n] : 0;
      if (++this.#filled === this.#block.mic.length) {
        this.port.postMessage(this.#block);
        this.#filled = 0;
      }
    }
    this.#playout.fill(output);
    return this.#running;
  }
}

registerProcessor("ptwola", PtwolaProcessor);
