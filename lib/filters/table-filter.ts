import { type FilterParams, tableBytes } from '../params.js';
import { allocateResult } from '../storage/writer.js';
import { backendOf, Filter } from './filter.js';
import { Part } from './part.js';
import { type SharedHandle, share } from './sharing.js';

/** @internal */
export function partOf(filter: unknown): Part {
  return backendOf(filter, Part);
}

/** @internal */
export function clonePart(filter: unknown): Part {
  const { spec, engine, table, onBudgetExceeded } = partOf(filter);
  return new Part(spec, engine, table.clone(), onBudgetExceeded);
}

/** A filter with one table. */
export abstract class TableFilter<Params extends FilterParams> extends Filter {
  get params(): Params {
    return partOf(this).spec.params as Params;
  }

  /** A copy of the 16 public bytes that make this filter's subkeys its own. */
  get salt(): Uint8Array {
    return new Uint8Array(Buffer.from(partOf(this).spec.salt, 'hex'));
  }

  /** The capacity that it was sized for, unless it was made from raw parameters. */
  get capacity(): number | undefined {
    return partOf(this).spec.capacity;
  }

  get maxOperations(): number | undefined {
    return partOf(this).spec.maxOperations;
  }

  get isFrozen(): boolean {
    return partOf(this).spec.frozen;
  }

  /** A copy of the table: the paper's Reveal. Without the key it shows only about how full it is. */
  reveal(): Uint8Array<ArrayBuffer> {
    const { table, spec } = partOf(this);
    const bytes = allocateResult(tableBytes(spec.params));
    table.reveal(0, bytes);
    return bytes;
  }

  /**
   * A handle with which other threads `attach` to this table, with no copy. A shared filter is not
   * collected: `close()` it when this thread is done. The table lives until its last user is.
   *
   * @example
   * new Worker(file, { workerData: seen.share() });
   */
  share(): SharedHandle {
    return share(partOf(this));
  }
}
