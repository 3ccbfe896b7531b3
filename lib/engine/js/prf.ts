// The PRF over node:crypto. A call into OpenSSL costs as much as hundreds of AES blocks, so the
// ciphers stay open and each call carries as many blocks as it can.
import { type Cipher, createCipheriv } from 'node:crypto';
import { dataView } from '../../support/bytes.js';
import type { Expander } from './words.js';

const BLOCK = 16;
export const TILE_ITEMS = 1024;
/** workerd refuses null. */
const NO_IV = new Uint8Array(0);

/** A longer item is cheaper as one CBC call of its own than as a lane in many ECB calls. */
const MAX_LANE_BYTES = 512;

// Shared by all filters: nothing else runs between filling them and using them.
const scratch = new Uint8Array(64 * 1024);
const scratchView = dataView(scratch);
const seedBytes = new Uint8Array(TILE_ITEMS * BLOCK);
const seeds = dataView(seedBytes);
const lanes = new Uint16Array(TILE_ITEMS);

function scratchFor(size: number): Uint8Array {
  return size <= scratch.length ? scratch.subarray(0, size) : new Uint8Array(size);
}

/** Multiplies by x in GF(2^128), with no branch on the secret. */
function double(block: Uint8Array, out: Uint8Array): void {
  for (let i = 0; i < BLOCK - 1; i++) out[i] = (block[i] << 1) | (block[i + 1] >> 7);
  out[BLOCK - 1] = (block[BLOCK - 1] << 1) ^ (-(block[0] >> 7) & 0x87);
}

export class JsPrf implements Expander {
  readonly #mac: Cipher;
  readonly #chain: Cipher;
  readonly #expand: Cipher;
  /** The last block out of #chain. XORing it into the next message restarts CBC from zero. */
  readonly #chained = new Uint8Array(BLOCK);
  /** CMAC's subkeys: for a whole last block, then for a padded one. */
  readonly #subkeys = new Uint8Array(new ArrayBuffer(2 * BLOCK));
  readonly #subkeyView = dataView(this.#subkeys);

  constructor(material: Uint8Array) {
    const macKey = material.subarray(0, BLOCK);
    this.#mac = createCipheriv('aes-128-ecb', macKey, NO_IV);
    this.#chain = createCipheriv('aes-128-cbc', macKey, this.#chained);
    this.#expand = createCipheriv('aes-128-ecb', material.subarray(BLOCK, 2 * BLOCK), NO_IV);
    const base = this.#mac.update(new Uint8Array(BLOCK));
    double(base, this.#subkeys);
    double(this.#subkeys, this.#subkeys.subarray(BLOCK));
    base.fill(0);
  }

  /** Puts the seed of data[start, end) at `index`. Seeds are valid until the next are made. */
  seed(data: Uint8Array, start: number, end: number, index = 0): DataView {
    const size = end - start;
    const padded = Math.max(BLOCK, Math.ceil(size / BLOCK) * BLOCK);
    const last = padded - BLOCK;
    const message = scratchFor(padded);
    if (size > 64) message.set(data.subarray(start, end));
    else for (let i = 0; i < size; i++) message[i] = data[start + i];
    for (let i = size; i < padded; i++) message[i] = i === size ? 0x80 : 0;
    const subkey = size === padded ? 0 : BLOCK;
    for (let i = 0; i < BLOCK; i++) {
      message[i] ^= this.#chained[i];
      message[last + i] ^= this.#subkeys[subkey + i];
    }
    const encrypted = this.#chain.update(message);
    for (let i = 0; i < BLOCK; i++) {
      message[last + i] = 0;
      this.#chained[i] = encrypted[last + i];
      seedBytes[index * BLOCK + i] = encrypted[last + i];
    }
    return seeds;
  }

  /** Seeds of up to TILE_ITEMS items. One ECB call advances every unfinished item by a block. */
  seedMany(data: Uint8Array, offsets: Float64Array, count: number): DataView {
    const source = dataView(data);
    seedBytes.fill(0, 0, count * BLOCK);
    let live = 0;
    for (let i = 0; i < count; i++) {
      if (offsets[i + 1] - offsets[i] <= MAX_LANE_BYTES) lanes[live++] = i;
      else this.seed(data, offsets[i], offsets[i + 1], i);
    }
    const used = live * BLOCK;
    for (let done = 0; live > 0; done += BLOCK) {
      for (let lane = 0; lane < live; lane++) {
        const item = lanes[lane];
        this.#absorb(source, offsets[item] + done, offsets[item + 1], item * BLOCK, lane * BLOCK);
      }
      const encrypted = dataView(this.#mac.update(scratchFor(live * BLOCK)));
      let kept = 0;
      for (let lane = 0; lane < live; lane++) {
        const item = lanes[lane];
        for (let at = 0; at < BLOCK; at += 4) {
          seeds.setInt32(item * BLOCK + at, encrypted.getInt32(lane * BLOCK + at, true), true);
        }
        if (offsets[item] + done + BLOCK < offsets[item + 1]) lanes[kept++] = item;
      }
      live = kept;
    }
    scratch.fill(0, 0, used); // last blocks there are XORed with a subkey
    return seeds;
  }

  /** Writes an item's state XOR its next block, padded and keyed if it is the last, to scratch. */
  #absorb(source: DataView, from: number, end: number, state: number, to: number): void {
    const left = end - from;
    for (let at = 0; at < BLOCK; at += 4) {
      let word = 0;
      if (at + 4 <= left) {
        word = source.getInt32(from + at, true);
      } else if (at <= left) {
        word = 0x80;
        for (let i = left - 1; i >= at; i--) word = (word << 8) | source.getUint8(from + i);
      }
      if (left <= BLOCK) word ^= this.#subkeyView.getInt32((left < BLOCK ? BLOCK : 0) + at, true);
      scratchView.setInt32(to + at, word ^ seeds.getInt32(state + at, true), true);
    }
  }

  expand(from: DataView, picks: ArrayLike<number>, first: number, blocks: number): DataView {
    const input = scratchFor(picks.length * blocks * BLOCK);
    const view = input.buffer === scratch.buffer ? scratchView : dataView(input);
    let to = 0;
    for (let i = 0; i < picks.length; i++) {
      const seed = picks[i] * BLOCK;
      for (let block = first; block < first + blocks; block++, to += BLOCK) {
        view.setInt32(to, from.getInt32(seed, true) ^ block, true);
        for (let at = 4; at < BLOCK; at += 4) view.setInt32(to + at, from.getInt32(seed + at));
      }
    }
    return dataView(this.#expand.update(input));
  }

  /** Finishing a cipher frees its context, which OpenSSL wipes. */
  close(): void {
    for (const cipher of [this.#mac, this.#chain, this.#expand]) cipher.final();
    this.#subkeys.fill(0);
  }
}
