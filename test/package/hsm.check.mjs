// examples/pkcs11.mjs against Debian's softhsm2.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, it } from 'node:test';
import { run, tool } from './support.mjs';

const folder = fs.mkdtempSync(join(tmpdir(), 'keyed-filters-'));
after(() => fs.rmSync(folder, { recursive: true }));
const env = {
  SOFTHSM2_CONF: join(folder, 'softhsm2.conf'),
  PKCS11_MODULE: '/usr/lib/softhsm/libsofthsm2.so',
  PKCS11_PIN: '1234',
  NODE_PATH: tool(''),
};

it('keeps a filter across runs, under a key that the token will not give up', () => {
  run(['npm', 'rebuild', 'pkcs11js', '--ignore-scripts=false'], {
    cwd: tool('..'),
    env: { JOBS: 'max' },
  });
  fs.mkdirSync(join(folder, 'tokens'));
  fs.writeFileSync(env.SOFTHSM2_CONF, `directories.tokendir = ${join(folder, 'tokens')}\n`);
  run('softhsm2-util --init-token --free --label filters --pin 1234 --so-pin 5678'.split(' '), {
    env,
  });

  const example = (...items) =>
    run([process.execPath, 'examples/pkcs11.mjs', join(folder, 'seen.kf'), ...items], { env })
      .stdout;
  assert.equal(example(...'abcde'), [...'abcde'].map((item) => `${item}: new\n`).join(''));
  assert.equal(example('a', 'e', 'f'), 'a: seen\ne: seen\nf: new\n');

  process.env.SOFTHSM2_CONF = env.SOFTHSM2_CONF;
  const pkcs11 = createRequire(import.meta.url)(tool('pkcs11js'));
  const token = new pkcs11.PKCS11();
  token.load(env.PKCS11_MODULE);
  token.C_Initialize();
  const session = token.C_OpenSession(token.C_GetSlotList(true)[0], pkcs11.CKF_SERIAL_SESSION);
  token.C_Login(session, pkcs11.CKU_USER, env.PKCS11_PIN);
  token.C_FindObjectsInit(session, [{ type: pkcs11.CKA_CLASS, value: pkcs11.CKO_SECRET_KEY }]);
  const [handle, ...others] = token.C_FindObjects(session, 9);
  const attribute = (type) => token.C_GetAttributeValue(session, handle, [{ type }])[0].value;
  assert.deepEqual([others, attribute(pkcs11.CKA_NEVER_EXTRACTABLE)[0]], [[], 1]);
  assert.throws(() => attribute(pkcs11.CKA_VALUE), /CKR_ATTRIBUTE_SENSITIVE/);
  token.C_Finalize();
});
