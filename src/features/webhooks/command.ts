import { printResult } from '../../cli/command.js';
import { type Invocation, operandOf, storeCommand, withGateway } from '../../cli/with-gateway.js';
import { FEATURES } from '../index.js';

const HELP = `Usage: lwa-gateway events status
       lwa-gateway events retry

status counts the events that LWA_WEBHOOK_URL has not accepted. retry has a
running gateway send them all again now, those that were given up too. Give it
the service's settings.

  --json            {"pending","failed","oldestAt"}, or {"retried"}`;

const OPTIONS = { json: { type: 'boolean', default: false } } as const;

async function run(invocation: Invocation<typeof OPTIONS>): Promise<void> {
  const { action, flags, settings } = invocation;
  operandOf(invocation);
  await withGateway(settings(), async ({ features }) => {
    const { outbox } = await features.get(FEATURES.webhooks);
    if (action === 'retry') {
      const retried = await outbox.retryAll();
      return printResult(flags.json, { retried }, `Events that are now due: ${retried}.`);
    }
    const backlog = await outbox.backlog();
    const { pending, failed, oldestAt } = backlog;
    const waiting = `Still being tried: ${pending}. Given up: ${failed}. The oldest is from ${oldestAt ?? ''}.`;
    printResult(flags.json, backlog, oldestAt ? waiting : 'No event is waiting.');
  });
}

/** `lwa-gateway events` */
export const command = storeCommand(HELP, OPTIONS, { status: run, retry: run });
