import { UsageError } from '../../cli/command.js';
import { type Invocation, storeCommand, withGateway } from '../../cli/with-gateway.js';
import { FEATURES } from '../index.js';
import type { Outbox } from './outbox.js';

const HELP = `Usage: lwa-gateway events status
       lwa-gateway events retry

status counts the events that LWA_WEBHOOK_URL has not accepted. retry has a
running gateway send them all again now, those that were given up too. Give it
the service's settings.

  --json            {"pending","failed","oldestAt"}, or {"retried"}`;

const OPTIONS = { json: { type: 'boolean', default: false } } as const;

async function status(outbox: Outbox, json: boolean): Promise<string> {
  const backlog = await outbox.backlog();
  if (json) return JSON.stringify(backlog);
  const { pending, failed, oldestAt } = backlog;
  if (oldestAt === undefined) return 'No event is waiting.';
  return `Still being tried: ${pending}. Given up: ${failed}. The oldest is from ${oldestAt}.`;
}

async function retry(outbox: Outbox, json: boolean): Promise<string> {
  const retried = await outbox.retryAll();
  return json ? JSON.stringify({ retried }) : `Events that are now due: ${retried}.`;
}

function action(act: typeof status): (invocation: Invocation<typeof OPTIONS>) => Promise<void> {
  return async ({ flags, operands, settings }) => {
    if (operands.length > 0) throw new UsageError('Say status or retry.');
    await withGateway(settings(), async ({ features }) => {
      console.log(await act((await features.get(FEATURES.webhooks)).outbox, flags.json));
    });
  };
}

/** `lwa-gateway events` */
export const command = storeCommand(HELP, OPTIONS, {
  status: action(status),
  retry: action(retry),
});
