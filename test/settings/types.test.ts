import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import ts from 'typescript';
import { tempFolder } from '../support/net.js';

test('the option types take all that release 1 took, and UNSET only where it can work', () => {
  const file = join(tempFolder(), 'program.mts');
  writeFileSync(
    file,
    `import type * as Old from '${resolve('test/fixtures/types/1.0.0/options.js')}';
    import type * as New from '${resolve('src/config/options.js')}';
    import { UNSET } from '${resolve('src/config/fields.js')}';

    export const settings = (old: Old.SettingsOptions): New.SettingsOptions => old;
    export const route = (old: Old.RouteOptions): New.RouteOptions => old;
    export const proxy = (old: Old.ProxyOptions): New.ProxyOptions => old;
    export const noKeyIsLost = (key: keyof Old.SettingsOptions): keyof New.SettingsOptions => key;
    export const unset: New.SettingsOptions = { oidc: UNSET, cookie: { name: UNSET }, routes: UNSET };
    // @ts-expect-error
    export const required: New.SettingsOptions = { clientId: UNSET };
    // @ts-expect-error
    export const region: New.SettingsOptions = { region: 'us' };
    // @ts-expect-error
    export const noTarget: New.ProxyOptions = {};`,
  );
  const program = ts.createProgram([file], {
    strict: true,
    exactOptionalPropertyTypes: true,
    module: ts.ModuleKind.NodeNext,
    lib: ['lib.es2023.d.ts'],
    types: [],
  });
  const errors = ts.getPreEmitDiagnostics(program, program.getSourceFile(file));
  expect(
    errors.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n')),
  ).toEqual([]);
});
