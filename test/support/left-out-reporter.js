import { existsSync, readFileSync, rmSync } from 'node:fs';

/** Ends a run with the names of the suites that `describeWith` had to leave out. */
export default class LeftOutReporter {
  onRunComplete() {
    const file = process.env.LEFT_OUT_FILE;
    if (!existsSync(file)) return;
    const suites = readFileSync(file, 'utf8').trim().split('\n').sort();
    rmSync(file);
    console.error(
      ['\nLeft out (see CONTRIBUTING.md to install what they need):', ...suites].join('\n  - '),
    );
  }
}
