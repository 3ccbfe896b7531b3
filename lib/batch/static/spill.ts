// Seeds that do not fit in memory, as runs in one temporary file. It never sees an item.
import { randomBytes } from 'node:crypto';
import { promises as fs } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { SEED_BYTES, type SeedSet } from '../../engine/seeds.js';
import { within } from '../../storage/paths.js';
import { writeAll } from '../../storage/save-file.js';
import { throwIfAborted } from '../../support/abort.js';
import { alternating } from '../../support/bytes.js';

/** A run is sorted by this many leading bits of w[0], so that any such range can be read alone. */
export const GROUP_BITS = 8;
export const MAX_GROUPS = 2 ** GROUP_BITS;
const CHUNK_SEEDS = 2 ** 16;

/** It does not depend on the order of the seeds. */
function addToChecksum(checksum: number, seeds: Buffer): number {
  const words = new Int32Array(seeds.buffer, seeds.byteOffset, seeds.length / 4);
  let sum = checksum;
  for (let i = 0; i < words.length; i++) sum = (sum + words[i]) | 0;
  return sum;
}

export class Spill {
  /** The seeds in all runs. One that is in two runs counts twice. */
  size = 0;
  /** For each run: where in the file each range starts, and where the last ends, in seeds. */
  readonly #runs: Float64Array[] = [];
  readonly #spareChunks: Buffer[] = [];
  #written = 0;
  #readBack = 0;

  private constructor(
    private readonly file: FileHandle,
    private readonly folder: string,
    private readonly signal: AbortSignal | undefined,
  ) {}

  /** The file loses its name at once, so it is gone however the process ends. */
  static async open(folder: string, signal: AbortSignal | undefined): Promise<Spill> {
    const path = within(folder, `keyed-filters-${randomBytes(8).toString('hex')}.tmp`);
    const file = await fs.open(path, 'wx+', 0o600).catch((error) => explain(error, folder));
    try {
      await fs.unlink(path);
    } catch (error) {
      await file.close();
      throw error;
    }
    return new Spill(file, folder, signal);
  }

  /** `starts` is what `seeds` was settled to, by at least GROUP_BITS. */
  async write(seeds: SeedSet, starts: Float64Array): Promise<void> {
    const parts = starts.length - 1;
    const bufferFor = alternating();
    let writing: Promise<void> | undefined;
    try {
      for (let first = 0; first < starts[parts]; first += CHUNK_SEEDS) {
        const chunk = bufferFor(Math.min(CHUNK_SEEDS, starts[parts] - first) * SEED_BYTES);
        seeds.read(first, chunk);
        this.#written = addToChecksum(this.#written, chunk);
        await writing;
        throwIfAborted(this.signal);
        writing = writeAll(this.file, chunk).catch((error) => explain(error, this.folder));
      }
    } finally {
      await writing;
    }
    this.#runs.push(
      Float64Array.from(
        { length: MAX_GROUPS + 1 },
        (_, i) => this.size + starts[(i * parts) / MAX_GROUPS],
      ),
    );
    this.size += starts[parts];
  }

  /**
   * Runs `work`, which returns true if it has read every range once. A seed that the disk changed
   * would be a false negative that no check of the table could see.
   */
  async checkedPass(work: () => Promise<boolean>): Promise<boolean> {
    this.#readBack = 0;
    if (!(await work())) return false;
    if (this.#readBack !== this.#written) throw damaged(this.folder);
    return true;
  }

  /** Puts the `group`th of `groups` equal ranges into `seeds`, and returns how many that is. */
  async read(group: number, groups: number, seeds: SeedSet): Promise<number> {
    const chunk = this.#spareChunks.pop() ?? Buffer.allocUnsafeSlow(CHUNK_SEEDS * SEED_BYTES);
    const width = MAX_GROUPS / groups;
    let count = 0;
    seeds.clear();
    for (const run of this.#runs) {
      const end = run[(group + 1) * width];
      for (let first = run[group * width]; first < end; first += CHUNK_SEEDS) {
        throwIfAborted(this.signal);
        const piece = chunk.subarray(0, Math.min(CHUNK_SEEDS, end - first) * SEED_BYTES);
        await this.#readAll(piece, first * SEED_BYTES);
        this.#readBack = addToChecksum(this.#readBack, piece);
        seeds.append(piece);
        count += piece.length / SEED_BYTES;
      }
    }
    this.#spareChunks.push(chunk);
    return count;
  }

  async #readAll(target: Buffer, position: number): Promise<void> {
    for (let at = 0; at < target.length; ) {
      const { bytesRead } = await this.file.read(target, at, target.length - at, position + at);
      if (bytesRead === 0) throw damaged(this.folder);
      at += bytesRead;
    }
  }

  close(): Promise<void> {
    return this.file.close();
  }
}

function damaged(folder: string): Error {
  const error = new Error(
    `EIO: the build's temporary file in ${folder} did not read back as it was written.`,
  );
  return Object.assign(error, { code: 'EIO' });
}

function explain(error: NodeJS.ErrnoException, folder: string): never {
  if (error.code === 'ENOSPC' || error.code === 'EDQUOT') {
    error.message =
      `${error.code}: the disk is full at ${folder}, where a static build keeps ${SEED_BYTES} bytes an item. ` +
      'Free some space, set tempDir, or raise maxBuildBytes.';
  }
  throw error;
}
