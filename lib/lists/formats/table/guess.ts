import { type Guess, LIKELY_NAME, onlyOne, type Sample, SHOWABLE } from '../../format.js';
import { DELIMITERS, judgeRow, shapeOf } from './cells.js';
import { TableStart } from './layout.js';

export function guessTable({ lines }: Sample): Guess | undefined {
  const numbered = lines.slice(0, 1000).map((text, i) => ({ line: i + 1, text }));
  const start = new TableStart(numbered, DELIMITERS);
  const { delimiter, width, share } = start.shape();
  const row = start.firstFullRow(delimiter, width);
  const below = row ? start.below(row) : [];
  if (width < 2 || share < 0.6 || !row || below.length === 0) return undefined;
  // The first rows of a sorted list of passwords can agree by chance.
  const rest = lines.filter((line) => !line.startsWith('#'));
  if (rest.filter((line) => line.includes(delimiter)).length < 0.6 * rest.length) return undefined;

  const what = delimiter === '\t' ? 'TSV' : 'CSV';
  const verdict = judgeRow(row.cells, below);
  const [commented] = start.commentedHeaders().filter((each) => each.delimiter === delimiter);
  const names =
    verdict === 'header' ? row.cells : (commented?.cells ?? (verdict === 'data' ? [] : row.cells));
  const indexes = [...row.cells.keys()];
  const shaped = indexes.filter((i) => /dotted|digest/.test(shapeOf(below[0][i] ?? '')));
  const index = onlyOne(
    indexes.filter((i) => LIKELY_NAME.test(names[i] ?? '')),
    shaped,
  );
  if (index === undefined)
    return {
      what,
      needs: 'column',
      advice: "Give the items' column, by name or number, as `column`.",
    };
  if (names.length === 0)
    return {
      what: `${what} with no header`,
      needs: 'column',
      options: { header: false, column: index + 1 },
    };
  const isShowable = SHOWABLE.test(names[index]) && shapeOf(names[index]) === 'word';
  return { what, needs: 'column', options: { column: isShowable ? names[index] : index + 1 } };
}
