const FADE_S = 0.008;

/** Plays several versions of one recording in step, only one of them audible, so that switching loses no time. */
export class Player {
  onended = () => {};
  #context = null;
  #voices = [];
  #buffers = {};
  #heard;
  #offsetS = 0;
  #startedAtS = 0;

  get playing() {
    return this.#voices.length > 0;
  }

  get positionS() {
    return this.#offsetS + (this.playing ? this.#context.currentTime - this.#startedAtS : 0);
  }

  load(buffers) {
    this.pause();
    this.#buffers = buffers;
    this.#offsetS = 0;
  }

  hear(name) {
    this.#heard = name;
    for (const voice of this.#voices) {
      voice.volume.gain.setTargetAtTime(Number(voice.name === name), this.#context.currentTime, FADE_S);
    }
  }

  play() {
    const context = (this.#context ??= new AudioContext());
    context.resume();
    this.#startedAtS = context.currentTime;
    this.#voices = Object.entries(this.#buffers).map(([name, buffer]) => {
      const source = new AudioBufferSourceNode(context, { buffer });
      const volume = new GainNode(context, { gain: Number(name === this.#heard) });
      source.connect(volume).connect(context.destination);
      source.start(this.#startedAtS, this.#offsetS);
      return { name, source, volume };
    });
    this.#voices[0].source.onended = () => {
      this.load(this.#buffers);
      this.onended();
    };
  }

  pause() {
    this.#offsetS = this.positionS;
    for (const { source } of this.#voices.splice(0)) {
      source.onended = null;
      source.stop();
    }
  }

  seek(positionS) {
    const wasPlaying = this.playing;
    this.pause();
    this.#offsetS = positionS;
    if (wasPlaying) this.play();
  }
}
