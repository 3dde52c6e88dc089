import { STATUS_CODES } from 'node:http';

/**
 * Express's own error handler sends the stack trace to the browser unless NODE_ENV is
 * `production`. This one sends only the status, and logs what is the app's own fault.
 */
export function handleErrors(error, req, res, next) {
  if (res.headersSent) return next(error);
  const status = error.status >= 400 && error.status in STATUS_CODES ? error.status : 500;
  if (status === 500) console.error(error);
  res.set(error.headers ?? {}).sendStatus(status);
}
