import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Prints rows as a Markdown table, with their keys as its heading. */
export function printTable(rows) {
  if (rows.length === 0) return;
  const names = Object.keys(rows[0]);
  const lines = [names, names.map(() => '---'), ...rows.map(Object.values)];
  console.log(`\n${lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')}\n`);
}

export function saveChart({ charts }, name, svg) {
  if (!charts) return;
  mkdirSync(charts, { recursive: true });
  writeFileSync(join(charts, `${name}.svg`), svg);
}

export const whole = (number) => Math.round(number).toLocaleString('en');

/** As `3.2× less`. It is empty if there is nothing to compare with. */
export function times(own, other) {
  if (other === undefined) return '';
  return own < other ? `${(other / own).toFixed(1)}× less` : `${(own / other).toFixed(1)}× more`;
}

/** As `+12%`. */
export function percentOver(own, other) {
  if (other === undefined) return '';
  return `${own < other ? '−' : '+'}${whole(Math.abs(own / other - 1) * 100)}%`;
}

export function latencyColumns({ p50, p99 }) {
  const shown = (ms) => ms.toFixed(ms < 1 ? 2 : 1);
  return { 'p50 ms': shown(p50), 'p99 ms': shown(p99) };
}

/** Each result's CPU against its own `peerCpu`, or else against the row of the same work so named. */
export function printAgainst(results, peer) {
  printTable(
    results.map((result) => {
      const other = results.find(({ work, name }) => work === result.work && name === peer);
      return {
        Work: result.work,
        Server: result.name,
        'CPU µs': whole(result.cpu),
        'Against oauth2-proxy':
          other === result ? '' : times(result.cpu, result.peerCpu ?? other?.cpu),
        'Requests/s': whole(result.rate),
        ...latencyColumns(result),
      };
    }),
  );
}
