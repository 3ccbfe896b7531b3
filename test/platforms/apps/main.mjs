import { BloomFilter } from 'keyed-filters';
import job from './job.cjs';
import required from './required.cjs';

if (required.BloomFilter !== BloomFilter) throw new Error('Two sets of classes');
console.log(JSON.stringify(await job()));
