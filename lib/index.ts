/// <reference types="node" preserve="true" />
export * as bounds from './bounds/index.js';
export type { EngineName, KernelName } from './engine/engine.js';
export { type EngineInfo, engineInfo } from './engine/select.js';
export {
  type BatchProgress,
  BudgetExceededError,
  CorruptFilterError,
  FilterClosedError,
  FilterError,
  FilterFrozenError,
  FilterFullError,
  UnsupportedVersionError,
  WrongKeyError,
} from './errors.js';
export { BloomFilter } from './filters/bloom.js';
export { CuckooFilter } from './filters/cuckoo.js';
export type { Filter } from './filters/filter.js';
export type { Guarantee } from './filters/guarantee.js';
export type {
  BatchOptions,
  BloomOptions,
  CuckooOptions,
  FromOptions,
  LoadOptions,
} from './filters/options.js';
export type { SharedHandle } from './filters/sharing.js';
export type { Item, Normalization } from './items/item.js';
export type { Items, PackedItems } from './items/packed.js';
export { FilterKey } from './key.js';
export type {
  RotateEvent,
  RotatingLoadOptions,
  RotatingOptions,
  ScalableOptions,
} from './layered/options.js';
export { RotatingFilter } from './layered/rotating.js';
export { ScalableBloomFilter } from './layered/scalable.js';
export {
  type AnyFilter,
  deserializeFilter,
  type FilterHeader,
  filterFromStream,
  loadFilter,
  loadHeader,
  readHeader,
} from './load.js';
export type { BloomParams, CuckooParams, FilterParams } from './params.js';
