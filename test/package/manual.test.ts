import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { brokenLinks, manualPages } from '../support/docs.js';

test('the index lists every page of the manual', () => {
  const index = readFileSync('docs/README.md', 'utf8');
  const names = manualPages().map((page) => basename(page));
  expect(names.filter((name) => !index.includes(`(${name})`))).toEqual(['README.md']);
});

test('every link between pages leads somewhere', () => {
  expect(brokenLinks('.')).toEqual([]);
});
