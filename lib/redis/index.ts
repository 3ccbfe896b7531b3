/// <reference types="node" preserve="true" />
export { FilterNotFoundError, RedisTimeoutError } from '../support/errors.js';
export { RedisBloomFilter, type RedisParams } from './bloom/filter.js';
export type { RedisClient } from './client.js';
export type {
  RedisCreateOptions,
  RedisOpenOptions,
  RedisRotatingOptions,
  RedisStatus,
  RollbackEvent,
} from './options.js';
export { RedisRotatingFilter, type RedisRotatingParams } from './rotating/filter.js';
