// Node.js spends about 0.4 ms on each file that it loads, so lib/ is shipped as a few files.
// Entry points share them, so that a program never has two sets of classes.
import { readFileSync } from 'node:fs';
import { defineConfig } from 'rolldown';

const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const PUBLIC = ['index', 'bounds/index', 'lists/index', 'redis/index'];

/** @type {(names: string[], extension: string) => Record<string, string>} */
const entries = (names, extension) =>
  Object.fromEntries(names.map((name) => [name, `lib/${name}.${extension}`]));

/** @type {(name: string, folders: string[], priority: number) => object} */
const chunk = (name, folders, priority) => ({
  name,
  priority,
  test: (id) => new RegExp(`[\\\\/]lib[\\\\/](${folders.join('|')})[\\\\/]`).test(id),
});

/** Inlined into an ES module, this code has no `require`. Node.js before 20.16 has nothing else. */
const builtinsWithoutRequire = {
  name: 'builtins-without-require',
  /** @type {(code: string) => string} */
  renderChunk: (code) =>
    code.replace(/\brequire\(("node:[\w/]+")\)/g, '(process.getBuiltinModule?.($1) ?? $&)'),
};

export default defineConfig([
  {
    input: entries([...PUBLIC, 'cli/main', 'install/main', 'internal'], 'ts'),
    platform: 'node',
    plugins: [builtinsWithoutRequire],
    external: [
      ...Object.keys(manifest.dependencies).map((name) => new RegExp(`^${name}`)),
      /package\.json$/,
    ],
    makeAbsoluteExternalsRelative: false,
    preserveEntrySignatures: 'strict',
    output: {
      dir: 'dist',
      format: 'cjs',
      strict: true,
      esModule: true,
      generatedCode: { symbols: false },
      chunkFileNames: 'lib-[name].js',
      comments: false,
      codeSplitting: {
        groups: [
          chunk('lists', ['lists'], 0),
          // All that keyed-filters/bounds needs.
          chunk('arithmetic', ['support', 'math', 'items', 'kinds', 'bounds'], 2),
          chunk(
            'filters',
            ['keys', 'engine', 'storage', 'tables', 'batch', 'layers', 'journal', 'filters'],
            1,
          ),
        ],
      },
    },
  },
  {
    input: entries(PUBLIC, 'mts'),
    external: ['./index.js'],
    makeAbsoluteExternalsRelative: false,
    output: { dir: 'dist', format: 'esm', entryFileNames: '[name].mjs' },
  },
]);
