// One contender in a process of its own, so that none inherits another's garbage or type feedback.
import { packedItems, stringsOf } from '../support/items.mjs';
import { LIBRARIES } from './contenders.mjs';

const { entry, shape, sizing, slice } = JSON.parse(process.argv[2]);
const create = await LIBRARIES[entry.library](entry);

const FORMS = {
  packed: (packed) => packed,
  numbers: (packed) => stringsOf(packed).map(Number),
  typed: (packed) => Float64Array.from(stringsOf(packed), Number),
};
const formOf = FORMS[entry.path] ?? stringsOf;
const first = packedItems(shape, slice, 0);
const [members, strangers] = [first, packedItems(shape, slice, 'absent')].map(formOf);

/** Further members, for filters of many slices: the first ones under another two-letter prefix. */
function itemsOf(series) {
  const data = Buffer.from(first.data);
  for (let i = 0; i < slice; i++) {
    data[first.offsets[i]] = 0x67 + (series % 10);
    data[first.offsets[i] + 1] = 0x67 + Math.floor(series / 10);
  }
  return formOf({ data, offsets: first.offsets });
}

let contender;
gc();

function timed(method, items) {
  const start = performance.now();
  const yes = contender[method](items);
  return { ns: ((performance.now() - start) * 1e6) / slice, share: yes / slice };
}

function heap() {
  gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

const commands = {
  reset() {
    contender = create(sizing);
    return {};
  },
  add: (series) => timed('add', series === 0 ? members : itemsOf(series)),
  hit: () => timed('has', members),
  miss: () => timed('has', strangers),
  size() {
    if (contender.bytes) return { bytes: contender.bytes };
    // An exact set's memory is its table and the strings that it keeps alive.
    create({ ...sizing, capacity: 1 });
    heap(); // buffers are freed a collection late
    const before = heap();
    commands.reset();
    contender.add(stringsOf(first));
    return { bytes: heap() - before };
  },
};

process.on('message', ([command, argument]) => process.send(commands[command](argument)));
process.send({});
