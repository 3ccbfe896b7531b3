// A guard that spares a database the lookups of rows that it does not have. It follows inserts and
// deletes, and strangers choose the names.
import { EventEmitter } from 'node:events';
import { DeletableFilter, FilterKey } from 'keyed-filters';

/** Stands in for a table and its change feed. */
class Database extends EventEmitter {
  #rows = new Map();
  reads = 0;

  /** @param {string} name @returns {Promise<object | undefined>} */
  async get(name) {
    this.reads++;
    return this.#rows.get(name);
  }

  /** @param {string} name @param {object} row */
  put(name, row) {
    // Before the row can be read, and not for an update: each add stores a copy.
    if (!this.#rows.has(name)) this.emit('insert', name);
    this.#rows.set(name, row);
  }

  /** @param {string} name */
  remove(name) {
    // After the row is gone, and only if there was one.
    if (this.#rows.delete(name)) this.emit('delete', name);
  }

  /** @returns {string[]} */
  names() {
    return [...this.#rows.keys()];
  }
}

const database = new Database();
for (let i = 0; i < 50_000; i++) database.put(`user-${i}`, { id: i });

// Deletes come from the feed and never from a request, so they can be trusted. If a request could
// name what is deleted, pass maxOperations instead.
const guard = DeletableFilter.from(database.names(), {
  key: FilterKey.generate(),
  capacity: 100_000,
  falsePositiveRate: 1e-4,
  trustedDeletes: true,
});

// A guard that missed an insert would hide that row, so from then on it lets everything through.
let isComplete = true;
database.on('insert', (name) => {
  try {
    if (isComplete) guard.add(name);
  } catch (error) {
    isComplete = false;
    console.error(`The guard is off until it is built again: ${error.message}`);
  }
});
database.on('delete', (name) => isComplete && guard.delete(name));

/** @type {(name: string) => Promise<object | undefined>} */
const find = async (name) => (isComplete && !guard.has(name) ? undefined : database.get(name));

// 200,000 users sign up, and as many leave.
for (let i = 0; i < 200_000; i++) {
  database.put(`user-${50_000 + i}`, { id: 50_000 + i });
  database.remove(`user-${i}`);
}

let found = 0;
for (let i = 0; i < 250_000; i++) if (await find(`user-${i}`)) found++;
console.log(
  `found ${found} of ${database.names().length} rows; ${database.reads - found} wasted reads in ` +
    `200000 lookups of deleted ones; the guard takes ${Math.round(guard.byteLength / 1024)} KiB`,
);
