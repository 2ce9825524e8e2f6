import { Buffer } from "node:buffer";

const SAMPLES_PER_SECOND = 22_050;
const SAMPLES_PER_NOTE = 8820;
const HEADER_BYTES = 44;
const LOUDNESS = 9000;

/** A tune as a WAV file (16-bit mono PCM), which every browser plays. Notes are semitones above the A of 440 Hz. */
export function tune(notes: readonly number[]): Uint8Array<ArrayBuffer> {
  const dataBytes = notes.length * SAMPLES_PER_NOTE * 2;
  const wav = Buffer.alloc(HEADER_BYTES + dataBytes);
  wav.write("RIFF", 0);
  wav.writeUInt32LE(wav.length - 8, 4);
  wav.write("WAVEfmt ", 8);
  wav.writeUInt32LE(16, 16); // the length of the format block
  wav.writeUInt16LE(1, 20); // PCM
  wav.writeUInt16LE(1, 22); // channels
  wav.writeUInt32LE(SAMPLES_PER_SECOND, 24);
  wav.writeUInt32LE(SAMPLES_PER_SECOND * 2, 28); // bytes a second
  wav.writeUInt16LE(2, 32); // bytes a sample
  wav.writeUInt16LE(16, 34); // bits a sample
  wav.write("data", 36);
  wav.writeUInt32LE(dataBytes, 40);

  let offset = HEADER_BYTES;
  for (const note of notes) {
    const radiansPerSample = (2 * Math.PI * 440 * 2 ** (note / 12)) / SAMPLES_PER_SECOND;
    for (let sample = 0; sample < SAMPLES_PER_NOTE; sample++) {
      // Each note fades to silence, so that the next starts without a click.
      const fade = (1 - sample / SAMPLES_PER_NOTE) ** 2;
      offset = wav.writeInt16LE(Math.round(LOUDNESS * fade * Math.sin(sample * radiansPerSample)), offset);
    }
  }
  return wav;
}
