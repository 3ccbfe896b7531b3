// Tests in test/portable also run under node:test, on runtimes and CPUs where vitest cannot.
export const { describe, it } = await (process.env.VITEST ? import('vitest') : import('node:test'));
