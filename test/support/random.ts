import { hash } from 'node:crypto';

/** A stream of choices that the seed and the name fix. Each actor has its own. */
export function randomFor(seed, name) {
  let drawn = 0;
  const next = () =>
    hash('sha256', `${seed} ${name} ${drawn++}`, 'buffer').readUInt32BE() / 2 ** 32;
  const between = (least, most) => least + Math.floor(next() * (most - least + 1));
  return {
    between,
    pick: (list) => list[between(0, list.length - 1)],
    shuffle: (list) =>
      list
        .map((item) => [next(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}
