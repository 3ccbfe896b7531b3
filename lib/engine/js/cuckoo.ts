import { STASH_BYTES } from '../../kinds/cuckoo.js';
import { TagTable, tag } from './tag-table.js';
import type { Expander } from './words.js';

export class CuckooTable extends TagTable {
  readonly #stashAt = this.image.size - STASH_BYTES;

  #stashIs(low: number, high: number): boolean {
    const { view } = this.image;
    return (
      view.getUint32(this.#stashAt, true) === low &&
      view.getUint32(this.#stashAt + 4, true) === high
    );
  }

  #holds(first: number): boolean {
    return this.findTag(first) >= 0 || this.#stashIs(tag[0], tag[1]);
  }

  hasMany(_prf: Expander, seeds: DataView, count: number, out: Uint8Array): void {
    for (let i = 0; i < count; i++) out[i] = this.#holds(this.locate(seeds, i)) ? 1 : 0;
  }

  addMany(prf: Expander, seeds: DataView, count: number, out: Uint8Array): number {
    for (let i = 0; i < count; i++) {
      const first = this.locate(seeds, i);
      if (this.#holds(first)) {
        out[i] = 0;
        continue;
      }
      if (this.isFull()) return i;
      if (!this.place(first) && this.walk(prf, seeds, i, first)) {
        this.image.flip(this.#stashAt * 8, tag[0]);
        this.image.flip(this.#stashAt * 8 + 32, tag[1]);
      }
      this.count++;
      out[i] = 1;
    }
    return count;
  }

  isFull(): boolean {
    return this.count >= this.maxCount || !this.#stashIs(0, 0);
  }

  occupied(): number {
    return this.#stashIs(0, 0) ? this.count : Math.max(0, this.count - 1);
  }
}
