/** The `BroadcastChannel` on which tabs and popups tell each other to ask the gateway. */
export const CHANNEL = 'lwa-gateway';

/** Amazon's script gives its popup this name. */
export const POPUP_NAME = 'amazonloginpopup';
/** The key of a popup's id in its own `sessionStorage`. */
export const POPUP_ID_KEY = 'lwa-gateway-popup';

/** A cue prompts a request to the gateway. Nothing in it is believed, except a popup's failure. */
export interface Cue {
  /** The popup with this id has reached its last page. */
  readonly popupId?: string | undefined;
  /** The popup has reached an error page, for which the gateway could store no outcome. */
  readonly failure?: { code: string; message: string; translated?: string };
  /** The sender has just learnt of this session. */
  readonly fingerprint?: string;
  /** The sender has begun a logout, and may be gone before it ends. */
  readonly isLeaving?: boolean;
}
