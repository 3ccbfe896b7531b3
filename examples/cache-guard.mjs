// A guard that spares a database the lookups of rows that it does not have. It follows inserts and
// deletes, strangers choose the names, and it is built again when its budget or its room runs out.
import { EventEmitter } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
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

  /** The names as of this call. The feed has every later change. @returns {string[]} */
  snapshot() {
    return [...this.#rows.keys()];
  }
}

const database = new Database();
for (let i = 0; i < 50_000; i++) database.put(`user-${i}`, { id: i });

const key = FilterKey.generate(); // the guard is never saved, so any new key will do
const maxOperations = Number(process.env.MAX_OPERATIONS ?? 1e9);
/** @type {DeletableFilter | undefined} Without one, every lookup goes to the database. */
let guard;
/** @type {['add' | 'delete', string][] | undefined} The changes since a rebuild took its snapshot. */
let changes;
let builds = 0;

/** @type {() => Promise<void>} */
async function rebuild() {
  if (changes) return;
  changes = [];
  let next;
  try {
    const names = database.snapshot();
    next = await DeletableFilter.fromAsync(names, {
      key,
      capacity: 2 * names.length + 1000,
      // With a budget, this is the chance that anybody finds even one false positive to repeat.
      falsePositiveRate: 1e-6,
      maxOperations,
      maxAdds: Math.min(maxOperations, 1e7),
      // The old guard serves on meanwhile. Its deletes come from the feed, so it hides no row.
      onBudgetExceeded: () => setImmediate(rebuild),
    });
    for (const [verb, name] of changes) next[verb](name);
    guard?.close();
    guard = next;
    builds++;
  } catch (error) {
    next?.close();
    console.error(`The guard could not be built, and will be tried again: ${error.message}`);
    setTimeout(rebuild, 10_000).unref();
  } finally {
    changes = undefined;
  }
}

/** @type {(verb: 'add' | 'delete', name: string) => void} */
function follow(verb, name) {
  changes?.push([verb, name]);
  try {
    guard?.[verb](name);
  } catch (error) {
    // A guard that has missed an insert would hide that row.
    console.error(`The guard is off until it is built again: ${error.message}`);
    guard.close();
    guard = undefined;
    setImmediate(rebuild);
  }
}
database.on('insert', (name) => follow('add', name));
database.on('delete', (name) => follow('delete', name));
await rebuild();

/** @type {(name: string) => Promise<object | undefined>} */
const find = async (name) => (guard && !guard.has(name) ? undefined : database.get(name));

// Users sign up, and some leave. Each one is looked up at once.
const SIGN_UPS = Number(process.env.SIGN_UPS ?? 40_000);
let [hidden, wasted] = [0, 0];
for (let i = 0; i < SIGN_UPS; i++) {
  database.put(`new-${i}`, { id: 50_000 + i });
  if (i % 4 === 0) database.remove(`user-${i}`);
  if (!(await find(`new-${i}`))) hidden++;
  const before = database.reads;
  await find(`stranger-${i}`);
  wasted += database.reads - before;
  if (i % 100 === 0) await nextTurn();
}
for (const name of database.snapshot()) if (!(await find(name))) hidden++;
console.log(
  `${hidden} rows hidden; ${wasted} wasted reads in ${SIGN_UPS} lookups of strangers; ` +
    `built ${builds} times; the guard takes ${Math.round((guard?.byteLength ?? 0) / 1024)} KiB`,
);
