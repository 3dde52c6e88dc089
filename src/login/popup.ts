import { parsePopupId } from '../http/login-link.js';
import { queryOf } from '../http/site.js';
import type { LoginHandler } from './needs.js';

/** `GET /popup?id=`: how the login in a popup ended. Only the browser that ran it is told. */
export const popupOutcome: LoginHandler = async (req, res, needs) => {
  const { browserSessions, popupOutcomes, guard, respond } = needs;
  const popupId = parsePopupId(queryOf(req).get('id'));
  for (const { browserId } of await browserSessions.presented(req.headers.cookie)) {
    const outcome = await popupOutcomes.read(browserId, popupId);
    if (outcome) return respond.json(req, res, { done: true, ...outcome });
  }
  const done = !!(await guard.sessionOf(req)) && (await popupOutcomes.succeededInRelease1(popupId));
  respond.json(req, res, { done });
};
