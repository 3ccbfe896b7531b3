// A table's bytes, and snapshots of them. native/filters/snapshot.h explains the method.
import { allocate } from '../../support/bytes.js';
import { SNAPSHOT_CHUNK_BYTES as CHUNK } from '../table.js';

/** Zero bytes after the end, so that any position can be read as a whole word. */
const PADDING = 8;

export class Image {
  /** A DataView, because a Uint8Array ends at 4 GiB on Node.js 20. */
  readonly view: DataView;
  /** Weak, so that a stream that is dropped half read stops costing memory. */
  readonly #snapshots = new Set<WeakRef<ImageSnapshot>>();

  constructor(readonly size: number) {
    this.view = new DataView(allocate(size + PADDING));
  }

  window(offset: number, length: number): Uint8Array {
    return new Uint8Array(this.view.buffer, offset, Math.min(length, this.size - offset));
  }

  /** The 32 bits that start at any bit position. */
  bitsAt(position: number): number {
    const { view } = this;
    const at = Math.floor(position / 8);
    const shift = position & 7;
    return (view.getUint32(at, true) >>> shift) | ((view.getUint8(at + 4) << 1) << (31 - shift));
  }

  /** XORs `change` into the 32 bits that start at any bit position. */
  flip(position: number, change: number): void {
    const { view } = this;
    const at = Math.floor(position / 8);
    const shift = position & 7;
    this.willChange(at, 5);
    view.setInt32(at, view.getInt32(at, true) ^ (change << shift), true);
    view.setUint8(at + 4, view.getUint8(at + 4) ^ ((change >>> 1) >>> (31 - shift)));
  }

  copyFrom(twin: Image): void {
    const step = 2 ** 30;
    for (let at = 0; at < this.size; at += step) this.window(at, step).set(twin.window(at, step));
  }

  /** Whoever changes bytes must announce them first. */
  willChange(offset: number, count: number): void {
    if (this.#snapshots.size === 0) return;
    for (const reference of this.#snapshots) {
      const snapshot = reference.deref();
      if (snapshot?.preserve(offset, offset + count) !== true) this.#snapshots.delete(reference);
    }
  }

  snapshot(): ImageSnapshot {
    const snapshot = new ImageSnapshot(this);
    this.willChange(0, 0); // forgets those that are finished
    this.#snapshots.add(new WeakRef(snapshot));
    return snapshot;
  }
}

class ImageSnapshot {
  readonly #image: Image;
  /** For each changed chunk: a log of offset << 8 | old byte, or the whole chunk as it was. */
  readonly #kept = new Map<number, number[] | Uint8Array>();
  #position = 0;

  constructor(image: Image) {
    this.#image = image;
  }

  /** Bytes [begin, end) are about to change. Returns whether it still needs to be told. */
  preserve(begin: number, end: number): boolean {
    const image = this.#image;
    for (let at = Math.max(begin, this.#position); at < Math.min(end, image.size); ) {
      const start = at - (at % CHUNK);
      const stop = Math.min(end, start + CHUNK, image.size);
      let kept = this.#kept.get(start) ?? [];
      if (Array.isArray(kept) && kept.length + stop - at > CHUNK / 8) {
        kept = new Uint8Array(Math.min(CHUNK, image.size - start));
        this.#rebuild(start, kept);
      }
      if (Array.isArray(kept)) {
        for (; at < stop; at++) kept.push(((at - start) << 8) | image.view.getUint8(at));
      }
      this.#kept.set(start, kept);
      at = stop;
    }
    return this.#position < image.size;
  }

  #rebuild(start: number, out: Uint8Array): void {
    const kept = this.#kept.get(start) ?? [];
    out.set(Array.isArray(kept) ? this.#image.window(start, CHUNK) : kept);
    if (!Array.isArray(kept)) return;
    for (let i = kept.length - 1; i >= 0; i--) out[kept[i] >>> 8] = kept[i];
  }

  read(target: Uint8Array): number {
    let written = 0;
    for (;;) {
      const size = Math.min(CHUNK, this.#image.size - this.#position);
      if (size === 0 || size > target.length - written) return written;
      this.#rebuild(this.#position, target.subarray(written));
      this.#kept.delete(this.#position);
      this.#position += size;
      written += size;
    }
  }

  close(): void {
    this.#position = this.#image.size;
    this.#kept.clear();
  }
}
