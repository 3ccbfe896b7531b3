// Unpacks every member of a gzip file. zlib takes a zero byte after a member for the end of the
// file and drops the rest in silence, though tapes and block devices pad between members too.
import { createGunzip, type Gunzip } from 'node:zlib';

/** Chunks, of which the last may be put back in part. */
class Supply {
  #rest: Buffer | undefined;

  constructor(private readonly chunks: AsyncIterator<Buffer>) {}

  async next(): Promise<Buffer | undefined> {
    const rest = this.#rest;
    this.#rest = undefined;
    return rest ?? (await this.chunks.next()).value;
  }

  /** Feeds `gunzip` until the input ends, or until it leaves some. */
  async feed(gunzip: Gunzip): Promise<void> {
    let given = 0;
    for (let chunk = await this.next(); chunk && !gunzip.destroyed; chunk = await this.next()) {
      await new Promise((resolve) => gunzip.write(chunk, resolve));
      given += chunk.length;
      if (gunzip.bytesWritten < given) {
        this.#rest = chunk.subarray(gunzip.bytesWritten - given);
        return;
      }
    }
    gunzip.end();
  }

  /** Returns whether anything follows them. */
  async skipZeros(): Promise<boolean> {
    for (let chunk = await this.next(); chunk; chunk = await this.next()) {
      const start = chunk.findIndex((byte) => byte !== 0);
      if (start < 0) continue;
      this.#rest = chunk.subarray(start);
      return true;
    }
    return false;
  }
}

export async function* gunzipped(
  chunks: AsyncIterable<Buffer>,
  chunkSize: number,
): AsyncGenerator<Buffer> {
  const iterator = chunks[Symbol.asyncIterator]();
  const supply = new Supply(iterator);
  try {
    do {
      const gunzip = createGunzip({ chunkSize });
      // A failure reaches the reader through the stream itself.
      const feeding = supply.feed(gunzip).catch((error) => {
        gunzip.destroy(error);
        throw error;
      });
      feeding.catch(() => undefined);
      yield* gunzip;
      await feeding;
    } while (await supply.skipZeros());
  } finally {
    // Not awaited, since it queues behind a read that may never end.
    iterator.return?.().catch(() => undefined);
  }
}
