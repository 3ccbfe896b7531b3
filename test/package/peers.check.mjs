// The Redis filters through the oldest and newest client of each peer range, and those between.
import assert from 'node:assert/strict';
import { after, before, it } from 'node:test';
import { key, names, ones, require } from '../support/library.mjs';
import { aclRules, HOST, Server, startCluster } from '../support/redis.mjs';
import { tool } from './support.mjs';

const { RedisBloomFilter, RedisRotatingFilter } = require('keyed-filters/redis');
const PASSWORD = 'password';

const ioredis = (path) => {
  const { default: Redis, Cluster } = require(path);
  const options = (username) => ({ username, password: PASSWORD });
  return {
    node: (username) => new Redis(server.port, HOST, options(username)),
    cluster: (username, more) =>
      new Cluster(
        nodes.map(({ port }) => ({ host: HOST, port })),
        { redisOptions: options(username), ...more },
      ),
  };
};
const nodeRedis = (path) => {
  const { createClient, createCluster } = require(path);
  const connected = (client) => client.connect().then(() => client);
  return {
    node: (username) => connected(createClient({ url: server.url, username, password: PASSWORD })),
    cluster: (username, more) =>
      connected(
        createCluster({
          rootNodes: nodes.map(({ url }) => ({ url })),
          defaults: { username, password: PASSWORD },
          ...more,
        }),
      ),
  };
};
const PEERS = {
  'ioredis 5.0.0': ioredis(tool('ioredis-5')),
  'the newest ioredis': ioredis('ioredis'),
  'node-redis 4.6.0': nodeRedis(tool('redis-4')),
  'node-redis 4.7': nodeRedis(tool('redis-4-last')),
  'node-redis 5': nodeRedis(tool('redis-5')),
  'the newest node-redis': nodeRedis('redis'),
};

let server;
let nodes;
before(async () => {
  [server, nodes] = await Promise.all([Server.start(), startCluster()]);
  for (const role of ['writer', 'reader']) {
    server.cli('acl', 'setuser', role, ...aclRules(role));
    for (const node of nodes)
      node.cli('acl', 'setuser', role, ...aclRules(role), '+cluster|slots', '+cluster|info');
  }
});
after(() => Promise.all([server, ...nodes].map((each) => each.dispose())));

for (const [peer, connect] of Object.entries(PEERS)) {
  for (const how of ['node', 'cluster']) {
    it(`writes and reads through ${peer}, on a ${how}`, async (t) => {
      const [client, reading] = [await connect[how]('writer'), await connect[how]('reader')];
      t.after(() =>
        Promise.all([client, reading].map((each) => (each.destroy ?? each.disconnect).call(each))),
      );
      for (const [Filter, own] of [
        [RedisBloomFilter],
        [RedisRotatingFilter, { maxAgeMs: 60_000 }],
      ]) {
        for (const each of [server, ...nodes]) each.cli('script', 'flush');
        const base = { client, name: peer, key };
        const filter = await Filter.create({
          ...base,
          capacity: 20_000,
          falsePositiveRate: 1e-9,
          ...own,
        });
        assert.equal(ones(await Promise.all(names(300).map((item) => filter.add(item)))), 300);
        assert.equal(ones(await filter.addMany(names(2000))), 1700);
        const reader = await Filter.open({ ...base, client: reading });
        assert.deepEqual(await reader.hasMany(names(3000)), new Uint8Array(3000).fill(1, 0, 2000));
        assert.equal(await Filter.remove(base), true);
      }
      assert.deepEqual(
        [server, ...nodes].map((each) => each.cli('dbsize')),
        ['0', '0', '0', '0'],
      );
    });
  }
}

const SIZING = { key, capacity: 20_000, falsePositiveRate: 1e-9 };
const closeAfter = (t, client) => t.after(() => (client.destroy ?? client.disconnect).call(client));

for (const peer of ['ioredis 5.0.0', 'the newest ioredis']) {
  it(`works through a cluster of ${peer} with enableAutoPipelining`, async (t) => {
    const client = PEERS[peer].cluster('writer', { enableAutoPipelining: true });
    closeAfter(t, client);
    const filter = await RedisBloomFilter.create({ ...SIZING, client, name: peer });
    assert.equal(ones(await filter.addMany(names(2000))), 2000);
    assert.equal(ones(await filter.hasMany(names(3000))), 2000);
    await RedisBloomFilter.remove({ client, name: peer, key });
  });
}

for (const [peer, setting] of [
  ['ioredis 5.0.0', { scaleReads: 'slave' }],
  ['the newest ioredis', { scaleReads: 'all' }],
  ['node-redis 5', { useReplicas: true }],
  ['the newest node-redis', { useReplicas: true }],
]) {
  it(`warns a reader whose ${peer} would read from replicas, and not a writer`, async (t) => {
    const warnings = t.mock.method(process, 'emitWarning', () => {}).mock;
    const codes = () => warnings.calls.map((call) => call.arguments[1]?.code);
    const [client, reading] = await Promise.all(
      ['writer', 'reader'].map((role) => PEERS[peer].cluster(role, setting)),
    );
    for (const each of [client, reading]) closeAfter(t, each);
    await (await RedisBloomFilter.create({ ...SIZING, client, name: peer })).has('a');
    assert.deepEqual(codes(), []);
    await RedisBloomFilter.open({ client: reading, name: peer, key });
    assert.deepEqual(codes(), ['KEYED_FILTERS_REDIS_CLIENT']);
    await RedisBloomFilter.remove({ client, name: peer, key });
  });
}

it("refuses node-redis 4's legacy mode and Upstash's client by name", async (t) => {
  const open = (client) => RedisBloomFilter.open({ client, name: 'none', key });
  const legacy = require(tool('redis-4')).createClient({ url: server.url, legacyMode: true });
  await legacy.connect();
  t.after(() => legacy.disconnect());
  await assert.rejects(open(legacy), { code: 'ERR_INVALID_ARG_TYPE', message: /legacy mode/ });

  const { Redis } = require(tool('@upstash/redis/nodejs.js'));
  for (const enableAutoPipelining of [true, false]) {
    const upstash = new Redis({
      url: `http://${HOST}:${server.port}`,
      token: 'none',
      enableAutoPipelining,
    });
    await assert.rejects(open(upstash), { code: 'ERR_INVALID_ARG_TYPE', message: /Upstash/ });
  }
});
