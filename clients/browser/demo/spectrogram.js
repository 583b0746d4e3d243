const COLUMNS = 900;
const FRAME_S = 0.032;
const TOP_HZ = 8000;
const RANGE_DB = 70;
const COLOURS = [[8, 8, 26], [45, 22, 96], [140, 40, 120], [226, 84, 84], [252, 168, 90], [253, 245, 190]];

/** The first channel's levels in dB, column by column. The work is the same for any duration. */
export function analyse(buffer) {
  const samples = buffer.getChannelData(0);
  const size = 2 ** Math.round(Math.log2(FRAME_S * buffer.sampleRate));
  const topHz = Math.min(TOP_HZ, buffer.sampleRate / 2);
  const rows = Math.floor((topHz / buffer.sampleRate) * size);
  const levels = new Float32Array(COLUMNS * rows);
  const hann = Float32Array.from({ length: size }, (_, n) => Math.sin((Math.PI * n) / size) ** 2);
  for (let column = 0; column < COLUMNS; column++) {
    const start = Math.round(((column + 0.5) / COLUMNS) * samples.length - size / 2);
    const real = hann.map((weight, n) => weight * (samples[start + n] ?? 0));
    const imaginary = new Float32Array(size);
    fft(real, imaginary);
    for (let row = 0; row < rows; row++) {
      levels[column * rows + row] = 10 * Math.log10(real[row] ** 2 + imaginary[row] ** 2 + 1e-14);
    }
  }
  return { levels, rows, topHz, peakDb: levels.reduce((a, b) => Math.max(a, b), -RANGE_DB) };
}

/** Give before and after the same `peakDb`, so that equal colours are equal levels. */
export function paint(canvas, { levels, rows }, peakDb) {
  Object.assign(canvas, { width: COLUMNS, height: rows });
  const image = new ImageData(COLUMNS, rows);
  levels.forEach((level, index) => {
    const shade = Math.max(0, Math.min(0.999, 1 + (level - peakDb) / RANGE_DB)) * (COLOURS.length - 1);
    const [below, above] = [COLOURS[Math.floor(shade)], COLOURS[Math.floor(shade) + 1]];
    const pixel = 4 * ((rows - 1 - (index % rows)) * COLUMNS + Math.floor(index / rows));
    for (let part = 0; part < 3; part++) image.data[pixel + part] = below[part] + (shade % 1) * (above[part] - below[part]);
    image.data[pixel + 3] = 255;
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
}

/** In place, radix 2. */
function fft(real, imaginary) {
  const size = real.length;
  for (let index = 1, reversed = 0; index < size; index++) {
    let bit = size >> 1;
    for (; reversed & bit; bit >>= 1) reversed ^= bit;
    reversed ^= bit;
    if (index >= reversed) continue;
    for (const part of [real, imaginary]) [part[index], part[reversed]] = [part[reversed], part[index]];
  }
  for (let half = 1; half < size; half *= 2) {
    for (let k = 0; k < half; k++) {
      const [cos, sin] = [Math.cos((Math.PI * k) / half), -Math.sin((Math.PI * k) / half)];
      for (let even = k; even < size; even += 2 * half) {
        const odd = even + half;
        const turnedReal = cos * real[odd] - sin * imaginary[odd];
        const turnedImaginary = sin * real[odd] + cos * imaginary[odd];
        real[odd] = real[even] - turnedReal;
        imaginary[odd] = imaginary[even] - turnedImaginary;
        real[even] += turnedReal;
        imaginary[even] += turnedImaginary;
      }
    }
  }
}
