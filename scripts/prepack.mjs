// A binary older than its source could disagree with the JavaScript packed beside it.
import { existsSync, readdirSync } from 'node:fs';
import { join, sep } from 'node:path';
import { isStale, NATIVE_INPUTS } from './files.mjs';
import { isRecorded, PREBUILDS } from './prebuild/manifest.mjs';

const stale = (existsSync(PREBUILDS) ? readdirSync(PREBUILDS, { recursive: true }) : []).filter(
  (name) =>
    name.endsWith('.node') &&
    (isStale(join('prebuilds', name), NATIVE_INPUTS) || !isRecorded(name.replaceAll(sep, '/'))),
);
if (stale.length > 0) {
  console.error(`Out of date: ${stale.join(', ')}. Run npm run prebuilds, or delete prebuilds/.`);
  process.exit(1);
}
