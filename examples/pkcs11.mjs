// A filter whose key never leaves a PKCS#11 token. It needs `npm install pkcs11js`. With SoftHSM:
//
//   softhsm2-util --init-token --free --label filters --pin 1234 --so-pin 5678
//   export PKCS11_MODULE=/usr/lib/softhsm/libsofthsm2.so PKCS11_PIN=1234
//   node examples/pkcs11.mjs seen.kf a b    # a: new, b: new
//   node examples/pkcs11.mjs seen.kf b c    # b: seen, c: new
import { createRequire } from 'node:module';
import { FilterKey, ScalableBloomFilter } from 'keyed-filters';

const pkcs11 = createRequire(import.meta.url)('pkcs11js');
const [path, ...items] = process.argv.slice(2);

const token = new pkcs11.PKCS11();
token.load(process.env.PKCS11_MODULE);
token.C_Initialize();
const slot = token
  .C_GetSlotList(true)
  .find((each) => token.C_GetTokenInfo(each).label.trim() === 'filters');
const session = token.C_OpenSession(slot, pkcs11.CKF_SERIAL_SESSION | pkcs11.CKF_RW_SESSION);
token.C_Login(session, pkcs11.CKU_USER, process.env.PKCS11_PIN);

/** @type {() => Buffer} The key's handle. The key is made within the token, on first use. */
function findOrMakeKey() {
  const identity = [
    { type: pkcs11.CKA_CLASS, value: pkcs11.CKO_SECRET_KEY },
    { type: pkcs11.CKA_LABEL, value: 'keyed-filters' },
  ];
  token.C_FindObjectsInit(session, identity);
  const found = token.C_FindObjects(session);
  token.C_FindObjectsFinal(session);
  return (
    found ??
    token.C_GenerateKey(session, { mechanism: pkcs11.CKM_GENERIC_SECRET_KEY_GEN }, [
      ...identity,
      // SoftHSM signs with no shorter key.
      { type: pkcs11.CKA_VALUE_LEN, value: 64 },
      { type: pkcs11.CKA_TOKEN, value: true },
      { type: pkcs11.CKA_SIGN, value: true },
      { type: pkcs11.CKA_SENSITIVE, value: true },
      { type: pkcs11.CKA_EXTRACTABLE, value: false },
    ])
  );
}

const handle = findOrMakeKey();
// The filter copies each result, so one buffer serves, and can be wiped.
const tag = Buffer.alloc(64);
const key = FilterKey.external((message) => {
  token.C_SignInit(session, { mechanism: pkcs11.CKM_SHA512_HMAC }, handle);
  queueMicrotask(() => tag.fill(0));
  return token.C_Sign(session, message, tag);
});

const options = { key, name: 'seen' };
const seen = await ScalableBloomFilter.load(path, options).catch((error) => {
  if (error.code !== 'ENOENT') throw error;
  return ScalableBloomFilter.create({ ...options, initialCapacity: 2, falsePositiveRate: 1e-9 });
});
for (const item of items) console.log(`${item}: ${seen.add(item) ? 'new' : 'seen'}`);
await seen.save(path);
seen.close();
token.C_Finalize();
