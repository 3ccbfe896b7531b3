import { ADD, type KeyedTable, YES } from '../engine/engine.js';
import { typeError, WrongKeyError } from '../errors.js';
import { labelOf, tableBytes } from '../params.js';
import { configOf, type Part } from './part.js';
import type { Spec } from './spec.js';

const STEP_BYTES = 2 ** 20;

function assertCompatible(ours: Spec, theirs: Spec): void {
  if (ours.keyId !== theirs.keyId) throw new WrongKeyError(ours.keyId, theirs.keyId);
  const conflicts = {
    parameters: labelOf(ours.params) !== labelOf(theirs.params),
    salt: ours.salt !== theirs.salt,
    normalize: ours.normalize.join() !== theirs.normalize.join(),
    // The other filter's longest items could not be looked up afterwards.
    maxItemBytes: ours.maxItemBytes < theirs.maxItemBytes,
  };
  const conflict = Object.entries(conflicts).find(([, differs]) => differs);
  if (conflict) {
    throw typeError(
      'ERR_INCOMPATIBLE_FILTER',
      `These filters differ in ${conflict[0]}, so they cannot be merged. Create them with the ` +
        'same options, salt included, or start both from one clone().',
    );
  }
}

/** The other filter's table on our engine. It is never queried, so it needs no real subkeys. */
function convert(other: Part, ours: Part): KeyedTable {
  const copy = ours.engine.open(configOf(other.spec), new Uint8Array(64));
  const snapshot = other.table.snapshot();
  try {
    const buffer = new Uint8Array(STEP_BYTES);
    for (let at = 0; at < tableBytes(other.spec.params); at += STEP_BYTES) {
      copy.restore(at, buffer.subarray(0, snapshot.read(buffer)));
    }
    copy.setCounters(snapshot.state);
    return copy;
  } finally {
    snapshot.close();
  }
}

export function merge(ours: Part, other: Part): void {
  ours.assertUsable(ADD);
  assertCompatible(ours.spec, other.spec);
  const copy = ours.engine.name === other.engine.name ? undefined : convert(other, ours);
  try {
    for (;;) {
      const status = ours.table.merge(copy ?? other.table);
      if (status <= YES) return;
      ours.recover(status);
    }
  } finally {
    copy?.close();
  }
}
