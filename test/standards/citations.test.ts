// Keeps the standards table of docs/security.md true to the test suite.
import { existsSync, readFileSync } from 'node:fs';
import ts from 'typescript';

const rows = readFileSync('docs/security.md', 'utf8')
  .split('\n')
  .filter((line) => /^\| (BFF|RFC|ASVS) \d/.test(line))
  .map((line) => line.split('|').map((cell) => cell.trim()))
  .map(([, source, , status, evidence]) => ({ source, status, evidence }));

const citationsIn = (text) =>
  [...text.matchAll(/\[([^\]]+)\]\(\.\.\/(test\/[^)]+)\)/g)].map(([, name, file]) => ({
    name,
    file,
  }));

/** The titles of a file's `test` and `test.each` calls, apart from any that are skipped. */
function testNamesIn(file) {
  const names = [];
  const visit = (node) => {
    const callee = ts.isCallExpression(node) ? node.expression.getText() : '';
    if (/^\w+\.(skip|todo)\b/.test(callee)) return;
    if (/^test($|\.each\()/.test(callee)) names.push(node.arguments[0].text ?? '');
    ts.forEachChild(node, visit);
  };
  const text = existsSync(file) ? readFileSync(file, 'utf8') : '';
  visit(ts.createSourceFile(file, text, ts.ScriptTarget.Latest, true));
  return names;
}

/** A title such as "%s is refused" stands for its cases, and the table puts words in their place. */
function isCitedAs(title, name) {
  const parts = title.split(/%[sj]/).map((part) => part.replace(/[^\w ]/g, '\\$&'));
  return new RegExp(`^${parts.join('[^%]+')}$`).test(name);
}

test('every test that the table cites exists under that name', () => {
  const cited = rows.flatMap(({ evidence }) => citationsIn(evidence));
  expect(cited.length).toBeGreaterThan(0);
  const exists = ({ name, file }) => testNamesIn(file).some((title) => isCitedAs(title, name));
  expect(cited.filter((citation) => !exists(citation))).toEqual([]);
});

test('a row that is met cites a test, and any other gives a reason', () => {
  const isSound = ({ status, evidence }) =>
    status === 'Met'
      ? citationsIn(evidence).length > 0
      : ['Differs', 'Yours', 'Not applicable'].includes(status) && /^[A-Z`]/.test(evidence);
  expect(rows.length).toBeGreaterThan(0);
  expect(rows.filter((row) => !isSound(row))).toEqual([]);
});
