// Between samples, AudioBuffers and files.

const RIFF_HEADER_BYTES = 12;
const WAV_HEADER_BYTES = 44;

export function toBuffer(samples, sampleRate) {
  const buffer = new AudioBuffer({ length: samples.length, sampleRate });
  buffer.copyToChannel(samples, 0);
  return buffer;
}

/** Null for a format that this browser does not read. */
export async function decode(blob, sampleRate) {
  const decoded = new OfflineAudioContext(1, 1, sampleRate).decodeAudioData(await blob.arrayBuffer());
  return decoded.catch(async () => decodeDoubles(new DataView(await blob.arrayBuffer()))).catch(() => null);
}

/** Chromium does not read WAV of 64-bit floats, which is what scipy writes for a plain numpy array. */
function decodeDoubles(view) {
  const chunks = {};
  for (let at = RIFF_HEADER_BYTES; !chunks.data; ) {
    const [name, size] = [String.fromCharCode(...new Uint8Array(view.buffer, at, 4)), view.getUint32(at + 4, true)];
    if (!/^[ -~]{4}$/.test(name)) return null;
    chunks[name] = new DataView(view.buffer, at + 8, Math.min(size, view.byteLength - at - 8));
    at += 8 + size + (size % 2);
  }
  const { "fmt ": format, data } = chunks;
  if (format.getUint16(14, true) !== 64) return null;
  const [numberOfChannels, sampleRate] = [format.getUint16(2, true), format.getUint32(4, true)];
  const length = Math.floor(data.byteLength / 8 / numberOfChannels);
  const buffer = new AudioBuffer({ length, numberOfChannels, sampleRate });
  for (let channel = 0; channel < numberOfChannels; channel++) {
    const samples = buffer.getChannelData(channel);
    for (let n = 0; n < length; n++) samples[n] = data.getFloat64(8 * (n * numberOfChannels + channel), true);
  }
  return buffer;
}

/** Mono, 16 bits. */
export function toWavFile(samples, sampleRate, name) {
  const pcm = Int16Array.from(samples, (sample) => Math.max(-32768, Math.min(32767, Math.round(sample * 32768))));
  const [uint16, uint32] = [(...values) => Uint16Array.from(values), (...values) => Uint32Array.from(values)];
  const format = [uint32(16), uint16(1, 1), uint32(sampleRate, 2 * sampleRate), uint16(2, 16)];
  const riffBytes = WAV_HEADER_BYTES - 8 + pcm.byteLength;
  const parts = ["RIFF", uint32(riffBytes), "WAVEfmt ", ...format, "data", uint32(pcm.byteLength), pcm];
  return new File(parts, name, { type: "audio/wav" });
}

export function levelDb(samples) {
  return 10 * Math.log10(samples.reduce((sum, sample) => sum + sample * sample, 0) / samples.length + 1e-12);
}
