// Everything that Redis runs. Each script touches one key, so it works on a cluster, and answers
// with a string, which every client and protocol version passes on unchanged.
import { Script } from './client.js';

/** A shard starts with a marker, its set bits and its count, 8 bytes each. Its table follows. */
export const SHARD_HEADER_BITS = 192;
const MARKER = 'KFSHARD1';

/** BITFIELD reads a missing key as zeros, which would report every item as absent. */
export const LOST = 'lost';
const REQUIRE_SHARD = `
local key = KEYS[1]
if redis.call('GETRANGE', key, 0, 7) ~= '${MARKER}' then return '${LOST}' end`;

const READ_COUNTERS = `
local counters = redis.call('BITFIELD_RO', key, 'GET', 'i64', 64, 'GET', 'i64', 128)
local setBits, count = counters[1], counters[2]`;

/** Lua can pass a command fewer than 8,000 arguments, and a position takes up to four. */
export const MAX_POSITIONS = 1024;

export const READ = new Script(`return redis.call('GET', KEYS[1]) or ''`);

/** Stores ARGV[1] unless something is there, and returns what is there now. */
export const PUBLISH = new Script(`
redis.call('SET', KEYS[1], ARGV[1], 'NX')
return redis.call('GET', KEYS[1])`);

export const DELETE = new Script(`return redis.call('UNLINK', KEYS[1])`);

export const CREATE_SHARD = new Script(`
redis.call('SET', KEYS[1], '${MARKER}' .. string.rep('\\0', 16), 'NX')
return ''`);

/** Grows a shard to the offset in ARGV[1], without changing a bit. */
export const ALLOCATE_SHARD = new Script(`${REQUIRE_SHARD}
redis.call('BITFIELD', key, 'INCRBY', 'u1', ARGV[1], 0)
return ''`);

/** Returns "setBits count". */
export const SHARD_STATE = new Script(`${REQUIRE_SHARD}${READ_COUNTERS}
return string.format('%d %d', setBits, count)`);

/** ARGV: hashes, positions. Returns a digit for each item. */
export const HAS = new Script(`${REQUIRE_SHARD}
local hashes, command, n = tonumber(ARGV[1]), {}, 0
for position in string.gmatch(ARGV[2], '%d+') do
  command[n + 1], command[n + 2], command[n + 3] = 'GET', 'u1', position
  n = n + 3
end
local bits, answers = redis.call('BITFIELD_RO', key, unpack(command)), {}
for item = 1, #bits / hashes do
  local answer = '1'
  for i = (item - 1) * hashes + 1, item * hashes do
    if bits[i] == 0 then answer = '0' break end
  end
  answers[item] = answer
end
return table.concat(answers)`);

/**
 * ARGV: hashes, positions, maxSetBits. Returns a digit for each item up to the first that is refused
 * as full, a space, and the set bits. BITFIELD applies its steps in order and returns the old
 * values, so one call adds as many items as are sure to fit.
 */
export const ADD = new Script(`${REQUIRE_SHARD}${READ_COUNTERS}
local hashes, maxSetBits, command, n = tonumber(ARGV[1]), tonumber(ARGV[3]), {}, 0
for position in string.gmatch(ARGV[2], '%d+') do
  command[n + 1], command[n + 2], command[n + 3], command[n + 4] = 'SET', 'u1', position, '1'
  n = n + 4
end
local items, done, before, answers = n / 4 / hashes, 0, count, {}
while done < items do
  local room = math.min(items - done, math.floor((maxSetBits - setBits) / hashes))
  if room > 0 then
    local from, to = done * hashes * 4 + 1, (done + room) * hashes * 4
    local old = redis.call('BITFIELD', key, unpack(command, from, to))
    for item = 1, room do
      local gained = hashes
      for i = (item - 1) * hashes + 1, item * hashes do gained = gained - old[i] end
      setBits = setBits + gained
      if gained > 0 then count = count + 1 end
      answers[done + item] = gained > 0 and '1' or '0'
    end
    done = done + room
  else
    local present = true
    for i = done * hashes, (done + 1) * hashes - 1 do
      if redis.call('GETBIT', key, command[4 * i + 3]) == 0 then present = false break end
    end
    if not present then break end
    done = done + 1
    answers[done] = '0'
  end
end
if count > before then
  redis.call('BITFIELD', key, 'SET', 'i64', 64, setBits, 'SET', 'i64', 128, count)
end
return table.concat(answers) .. string.format(' %d', setBits)`);
