// The figures of a guarantee that add up over layers, since their PRFs are independent.
import { assertPlausible, readInteger } from '../storage/header.js';
import { dataView } from '../support/bytes.js';

export interface Exposure {
  readonly insertions: number;
  readonly distance: number;
  readonly anyFalsePositive: number;
  readonly prfAdvantage: number;
}

export const NO_EXPOSURE: Exposure = {
  insertions: 0,
  distance: 0,
  anyFalsePositive: 0,
  prfAdvantage: 0,
};

export function addExposure(a: Exposure, b: Exposure): Exposure {
  return {
    insertions: Math.min(Number.MAX_SAFE_INTEGER, a.insertions + b.insertions),
    distance: Math.min(1, a.distance + b.distance),
    anyFalsePositive: Math.min(1, a.anyFalsePositive + b.anyFalsePositive),
    prfAdvantage: Math.min(1, a.prfAdvantage + b.prfAdvantage),
  };
}

const CHANCES = ['distance', 'anyFalsePositive', 'prfAdvantage'] as const;
export const EXPOSURE_BYTES = 8 + 8 * CHANCES.length;

export function encodeExposure(exposure: Exposure): Buffer {
  const bytes = Buffer.alloc(EXPOSURE_BYTES);
  bytes.writeBigUInt64LE(BigInt(exposure.insertions));
  for (const [i, name] of CHANCES.entries()) bytes.writeDoubleLE(exposure[name], 8 + 8 * i);
  return bytes;
}

export function decodeExposure(bytes: Buffer): Exposure {
  const chances = CHANCES.map((_, i) => bytes.readDoubleLE(8 + 8 * i));
  assertPlausible(chances.every((chance) => chance >= 0 && chance <= 1));
  const [distance, anyFalsePositive, prfAdvantage] = chances;
  return { insertions: readInteger(dataView(bytes), 0), distance, anyFalsePositive, prfAdvantage };
}
