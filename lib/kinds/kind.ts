// What the rest of the library needs to know about a kind of table.
import type { Options } from '../support/validate.js';

/** Anything that can be saved. */
export interface SavedKindInfo<Name extends string = string> {
  readonly name: Name;
  /** Its number in a saved header. */
  readonly code: number;
  /** The first format version that has it. */
  readonly since: number;
  readonly className: string;
}

/** What a table must achieve. */
export interface Target<Params> {
  readonly rate: number;
  /** The most distinct items it may come to hold. */
  readonly items: number;
  /** Whether a table keeps the promise. A larger one of the same shape must keep it too. */
  meets(params: Params): boolean;
  /** The part of the rate that the PRF takes however large the table is. */
  epsilon(words: number): number;
}

/** The search for a table, within the options that the caller fixed. */
export interface Sizer<Params> {
  /** The fewest PRF words a call could need, which gives the least ε. */
  readonly fewestWords: number;
  smallest(target: Target<Params>): Params | undefined;
  /** Ends the sentence "No filter reaches that rate", if the table's size is not the obstacle. */
  obstacle?(target: Target<Params>): string | undefined;
}

/** A table's parameters, with the limit that sizing by rate alone may put on it. */
export interface Shape<Params> {
  readonly params: Params;
  readonly maxSetBits?: number;
}

export interface Occupancy {
  readonly count: number;
  /** Bloom: the bits that are set. Cuckoo: the tags in buckets. */
  readonly occupied: number;
}

/** `calls` are all that name an item, initial ones too, and `adds` those among them that would store it. */
export interface Calls {
  readonly calls: number;
  readonly adds: number;
}

/** The values that a saved header holds for some kinds only. */
export interface OwnFields {
  readonly maxSetBits?: number;
  readonly maxAdds?: number;
  readonly adds?: number;
}

/** What a saved header says of any table. */
export interface SavedCounts {
  readonly capacity?: number;
  readonly maxOperations?: number;
  readonly count: number;
  readonly operations: number;
  readonly initial: number;
  readonly initialStored: number;
}

/** Copies the table's bytes, from `offset`, into `target`. */
export type Reveal = (offset: number, target: Uint8Array) => void;

export interface TableKind<Params extends { readonly kind: string }>
  extends SavedKindInfo<Params['kind']> {
  /** As it is written within a sentence. */
  readonly title: string;
  /** It is built once, from all its items, and takes no adds. */
  readonly isImmutable?: true;
  /** Each add stores a copy, also of an item that it holds. */
  readonly holdsCopies?: true;

  // Options
  /** Those that only this kind takes, besides its parameters. */
  readonly ownOptions: readonly string[];
  /** Throws unless `create` may make a table with these. */
  checkOptions?(options: Options): void;
  /** Present if it has a budget of adds beside that of operations. */
  readMaxAdds?(options: Options, maxOperations: number | undefined): number | undefined;

  // Parameters
  /** In the order of the header's fields. */
  readonly paramNames: readonly string[];
  /** Those that cannot go with a capacity. The first two are required without one. */
  readonly rawNames: readonly string[];
  readParams(options: Options): Params;
  describe(params: Params): string;
  /** The size of what `reveal()` returns. */
  bytes(params: Params): number;
  /** Present if an exact set of excepted items may lie at the end of those bytes. */
  readonly exceptions?: { count(params: Params): number; bytes(params: Params): number };
  /** Binds subkeys to a shape, so that no two shapes ever share a PRF. */
  label(params: Params): string;
  /** The most PRF words that one call can need. */
  wordsPerCall(params: Params): number;

  // Rates
  /** P(n): a bound on the false-positive chance after n distinct honest items. */
  honestRate(params: Params, n: number): number;
  /** ln P(n), not capped. Absent if P does not grow with n. */
  logRate?(params: Params, n: number): number;
  /** The chance for an unseen item in a table that is this full. */
  stateRate(params: Params, state: Occupancy): number;
  /** Present if Theorem 1 does not cover it: a bound on the chance that any answer is wrong. */
  ownBound?(params: Params, epsilon: number, calls: Calls): number;
  /** A bound on r false positives in q queries of one table, if the binomial tail is not one. */
  sharedTableTail?(params: Params, n: number, q: number, r: number): number;

  // Sizing
  sizer(options: Options): Sizer<Params>;
  /** Present if a rate alone is promised by capping the set bits, and not by P(n). */
  readonly setBitsCap?: {
    of(params: Params, rate: number): number;
    /** The rate of a table at that cap. */
    rateAt(params: Params, cap: number): number;
    /** The cap under which n honest items are sure to fit. */
    needed(params: Params, n: number): number;
  };

  // Filling up
  /** How many items a table has taken, and about how many it takes before it refuses one. */
  load(shape: Shape<Params>, state: Occupancy): { readonly items: number; readonly room: number };
  /** What to do about a table that is full, if not the usual. */
  readonly whenFull?: string;
  /** The most copies of one item. */
  maxCopies?(params: Params): number;
  /** A warning for a table that is far larger than its capacity suggests. */
  whenSparse?(params: Params, capacity: number): string | undefined;
  /** Ends the sentence "A ... filter", where its promise differs from the usual. */
  caveat?(goal: { readonly maxOperations?: number; readonly maxAdds?: number }): string;

  // Saved copies
  /** The header's fields after the parameters. */
  readonly ownFields?: {
    write(values: OwnFields): number[];
    /** Undefined if no release could have written them. */
    read(fields: readonly number[], saved: SavedCounts): OwnFields | undefined;
  };
  /** Whether a release could have written these header values. */
  isPlausible(shape: Shape<Params>, count: number): boolean;
  /** Whether adds could have produced the table, as far as that is cheap to tell. */
  isConsistent(shape: Shape<Params>, state: Occupancy, reveal: Reveal): boolean;
}

/** Whether the bits after the first `bits`, up to the end of their byte, are zero. */
export function hasCleanPadding(bits: number, reveal: Reveal): boolean {
  const last = new Uint8Array(1);
  reveal(Math.ceil(bits / 8) - 1, last);
  return last[0] >> (bits % 8 || 8) === 0;
}
