// Drop repeats among the last 1,000 events, for ever, and change the key on the way.
import { FilterKey, RotatingFilter } from 'keyed-filters';

const turns = [];
const recent = RotatingFilter.create({
  key: FilterKey.generate(),
  capacity: 1000,
  falsePositiveRate: 1e-9,
  onRotate: ({ reason }) => turns.push(reason),
});

for (let event = 0; event < 2500; event++) recent.add(event);
recent.rotate({ key: FilterKey.generate() });
console.log(`turns: ${turns}; event 1500: ${recent.has(1500)}; event 0: ${recent.has(0)}`);
