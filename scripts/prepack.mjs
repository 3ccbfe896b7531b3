// A binary older than its source could disagree with the JavaScript packed beside it.
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { isStale, NATIVE_INPUTS, ROOT } from './files.mjs';

const folder = join(ROOT, 'prebuilds');
const stale = (existsSync(folder) ? readdirSync(folder, { recursive: true }) : []).filter(
  (name) => name.endsWith('.node') && isStale(join('prebuilds', name), NATIVE_INPUTS),
);
if (stale.length > 0) {
  console.error(`Out of date: ${stale.join(', ')}. Run npm run prebuilds, or delete prebuilds/.`);
  process.exit(1);
}
