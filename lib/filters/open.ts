// What `open` is for every kind: `create`'s options, held against those that a file was made with.
import { openInFile } from '../journal/open.js';
import { loadFile } from '../storage/load-file.js';
import { typeError } from '../support/errors.js';
import type { Options } from '../support/validate.js';
import { keyedDecoder, readKeys } from '../tables/decode.js';
import type { Recordable } from '../tables/recording.js';
import { readLocalSettings } from '../tables/settings.js';
import { decodeStore, type Opener } from './loaders.js';

/** @internal */
export interface Intent<Store> {
  /** The options that the file must share, with their defaults filled in. */
  readonly wanted: Options;
  create(): Store;
  optionsOf(store: Store): Options;
  /** Applies the options that may differ. Returns whether that changed the store. */
  adapt?(store: Store): boolean;
}

const show = (value: unknown): string => (value === undefined ? 'none' : JSON.stringify(value));

function assertSame(path: unknown, found: Options, wanted: Options): void {
  const conflicts = Object.keys(wanted)
    .filter((name) => show(found[name]) !== show(wanted[name]))
    .map((name) => `${name} is ${show(found[name])} in the file and ${show(wanted[name])} here`);
  if (conflicts.length === 0) return;
  throw typeError(
    'ERR_INCOMPATIBLE_FILTER',
    `${path} was made with other options: ${conflicts.join('; ')}. Pass the file's, or use another path.`,
  );
}

/** @internal `given` are the checked options. */
export async function openFilter<Self, Store extends Recordable>(
  opener: Opener<Self, Store>,
  path: unknown,
  given: Options,
  intent: Intent<Store>,
): Promise<Self> {
  readKeys(readLocalSettings(given).key, given);
  const decoder = keyedDecoder(Object.keys(given), (head, context) =>
    decodeStore(opener, head, context),
  );
  const store = await openInFile(path, {
    create: intent.create,
    load: (file) => loadFile(file, given, decoder),
    reconcile(found) {
      assertSame(path, intent.optionsOf(found), intent.wanted);
      return intent.adapt?.(found) ?? false;
    },
  });
  return opener.wrap(store);
}
