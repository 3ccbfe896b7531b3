// The three static calls with which each class opens its own saved copies.

import { assertKind, type SavedKind } from '../kinds/index.js';
import { loadFile } from '../storage/load-file.js';
import type { FilePath } from '../storage/paths.js';
import { type Decoding, decodeBytes, decodeStream, type Head } from '../storage/reader.js';
import { type Context, keyedDecoder } from '../tables/decode.js';
import type { Filter } from './filter.js';
import type { AbortOptions } from './options.js';

export interface Loaders<Self, Options> {
  /** Opens what `serialize` returned. Any damage is refused. */
  deserialize(bytes: Uint8Array, options: Options): Self;
  /** Opens what `save` wrote. Any damage is refused. */
  load(path: FilePath, options: Options & AbortOptions): Promise<Self>;
  /** Opens what `toStream` gave. Any damage is refused. */
  fromStream(stream: AsyncIterable<Uint8Array>, options: Options & AbortOptions): Promise<Self>;
}

/** A class to extend. Its constructor is this package's own. */
export type BaseClass<Instance> = abstract new (...args: unknown[]) => Instance;

/** @internal How one kind is opened. */
export interface Opener<Self> {
  readonly kind: SavedKind;
  readonly options: readonly string[];
  decode(head: Head, context: Context): Decoding<Self>;
}

/** @internal */
export function withLoaders<Instance extends Filter, Self, Options>(
  Base: abstract new (...args: never[]) => Instance,
  opener: Opener<Self>,
): BaseClass<Instance> & Loaders<Self, Options> {
  const decoder = keyedDecoder(opener.options, (head, context) => {
    assertKind(head.header.kind, opener.kind);
    return opener.decode(head, context);
  });
  abstract class Loadable extends (Base as unknown as BaseClass<object>) {
    static deserialize(bytes: Uint8Array, options: Options): Self {
      return decodeBytes(bytes, options, decoder);
    }

    static load(path: FilePath, options: Options): Promise<Self> {
      return loadFile(path, options, decoder);
    }

    static fromStream(stream: AsyncIterable<Uint8Array>, options: Options): Promise<Self> {
      return decodeStream(stream, options, decoder);
    }
  }
  return Loadable as BaseClass<Instance> & typeof Loadable;
}
