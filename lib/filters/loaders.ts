// The three static calls with which each class opens its own saved copies.

import type { Loaded } from '../journal/open.js';
import { replay } from '../journal/replay.js';
import { assertKind, type SavedKind } from '../kinds/index.js';
import { loadFile } from '../storage/load-file.js';
import type { FilePath } from '../storage/paths.js';
import { type Decoding, decodeBytes, decodeStream, type Head } from '../storage/reader.js';
import { type Context, type Decoded, keyedDecoder } from '../tables/decode.js';
import type { Recordable } from '../tables/recording.js';
import type { Filter } from './filter.js';
import type { AbortOptions, MappingOptions } from './options.js';

export interface Loaders<Self, Options> {
  /** Opens what `serialize` returned. Any damage is refused. */
  deserialize(bytes: Uint8Array, options: Options): Self;
  /** Reads what `save` or `open` wrote into a filter of its own, in memory. Any damage is refused. */
  load(path: FilePath, options: Options & AbortOptions & MappingOptions): Promise<Self>;
  /** Opens what `toStream` gave. Any damage is refused. */
  fromStream(stream: AsyncIterable<Uint8Array>, options: Options & AbortOptions): Promise<Self>;
}

/** A class to extend. Its constructor is this package's own. */
export type BaseClass<Instance> = abstract new (...args: unknown[]) => Instance;

/** @internal How one kind is opened. */
export interface Opener<Self, Store extends Recordable = Recordable> {
  readonly kind: SavedKind;
  readonly options: readonly string[];
  decode(head: Head, context: Context): Decoding<Decoded<Store>>;
  wrap(store: Store): Self;
}

/** @internal A saved filter of the opener's kind, and its journal. */
export function* decodeStore<Store extends Recordable>(
  opener: Opener<unknown, Store>,
  head: Head,
  context: Context,
): Decoding<Loaded<Store>> {
  const { kind, hasJournal, keyId } = head.header;
  assertKind(kind, opener.kind);
  const { store, seal } = yield* opener.decode(head, context);
  const replayed = hasJournal ? yield* replay(store, seal, context) : undefined;
  return { store, headKeyId: keyId, tag: seal.tag, replayed };
}

/** @internal */
export function* decodeFilter<Self>(
  opener: Opener<Self>,
  head: Head,
  context: Context,
): Decoding<Self> {
  const { store, replayed } = yield* decodeStore(opener, head, context);
  replayed?.chain.close();
  return opener.wrap(store);
}

/** @internal */
export function withLoaders<Instance extends Filter, Self, Options>(
  Base: abstract new (...args: never[]) => Instance,
  opener: Opener<Self>,
): BaseClass<Instance> & Loaders<Self, Options> {
  const decoder = keyedDecoder(opener.options, (head, context) =>
    decodeFilter(opener, head, context),
  );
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
