import { writeFile } from 'node:fs/promises';
import { parse, View } from 'vega';
import { compile } from 'vega-lite';

const config = {
  font: 'Helvetica, Arial, sans-serif',
  background: 'white',
  axis: { gridColor: '#eee' },
  header: { labelFontSize: 12, title: null },
  legend: { orient: 'bottom', title: null, labelLimit: 300 },
};

/** @param {URL} path @param {import('vega-lite').TopLevelSpec} spec @returns {Promise<void>} */
export async function drawChart(path, spec) {
  const view = new View(parse(compile({ ...spec, config }).spec), { renderer: 'none' });
  // Two decimals are finer than a pixel, and halve the file.
  await writeFile(path, `${(await view.toSVG()).replace(/(\.\d\d)\d{4,}/g, '$1')}\n`);
}
