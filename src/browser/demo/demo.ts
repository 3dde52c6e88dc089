// The page of `lwa-gateway demo`.
import { type AuthState, createAuthClient, type SignedIn } from '../client.js';

// The cookie belongs to the name in the base URL.
if (location.hostname === '127.0.0.1') location.hostname = 'localhost';

/** What the page says while it can say neither "signed in" nor "signed out". */
const WAITING: Partial<Record<AuthState['status'], string>> = {
  checking: 'One moment…',
  'signing-out': 'Signing out…',
  unavailable: 'The server is not responding. Trying again…',
};
const LOGOUT_FAILED = 'Not signed out yet: the server is not responding.';

const auth = createAuthClient();
/** Counts changes of state, so that a result which was asked for before one can be dropped. */
let changes = 0;
let drawn: string | undefined;

function element(id: string): HTMLElement {
  const found = document.getElementById(id);
  if (!found) throw new Error(`The page has no #${id}.`);
  return found;
}

/** An element with no text is hidden. */
function show(id: string, text: string | undefined): void {
  Object.assign(element(id), { textContent: text ?? '', hidden: !text });
}

/** Only names: other programs on localhost may have left values that are theirs. */
function showNames(id: string, names: readonly string[]): void {
  show(id, names.filter(Boolean).join(', ') || 'empty');
}

/** The first character as a reader counts them, which may be many code points. */
function initialOf(name: string): string | undefined {
  return new Intl.Segmenter().segment(name.trim()).containing(0)?.segment;
}

/** With no session the fields are emptied, since hiding them would leave a user in the page. */
function showUser(session: SignedIn | undefined): void {
  const name = session && (session.user.name ?? 'A customer with no name');
  const hasAsked = session?.scope.includes('postal_code') ?? false;
  show('initial', name && initialOf(name));
  show('name', name);
  show('email', session?.user.email);
  show('scope', session?.scope.join(', '));
  show('postal-code', hasAsked ? (session?.user.postalCode ?? 'none on file') : undefined);
  element('ask').hidden = hasAsked;
}

function render(state: AuthState): void {
  const session = state.status === 'signed-in' ? state.session : undefined;
  const hasFailed = state.status === 'signing-out' && state.error;
  const waiting = hasFailed ? LOGOUT_FAILED : WAITING[state.status];
  // A session's expiry moves with use, which is no reason to clear the page.
  const view = JSON.stringify([waiting, session?.user, session?.scope]);
  if (view === drawn) return;
  drawn = view;
  const focused = document.activeElement;
  changes += 1;
  show('problem', undefined);
  show('answer', undefined);
  show('waiting-text', waiting);
  showUser(session);
  element('waiting').hidden = !waiting;
  element('signed-in').hidden = !session;
  element('signed-out').hidden = state.status !== 'signed-out';
  showNames('cookies', document.cookie.replace(/=[^;]*/g, '').split('; '));
  showNames('local-storage', Object.keys(localStorage));
  showNames('session-storage', Object.keys(sessionStorage));
  showNames('session', session ? Object.keys(session) : [waiting ? 'not known' : 'signed out']);
  // A button that is hidden drops the focus, and a keyboard user would start again at the top.
  if (focused?.closest('[hidden]')) {
    document.querySelector<HTMLElement>('section:not([hidden]) h2')?.focus();
  }
}

async function callApi(): Promise<void> {
  const before = changes;
  const text = await auth
    .fetch('/api/hello')
    .then(
      async (response) => `${response.status} ${JSON.stringify(await response.json(), null, 2)}`,
    )
    .catch(() => 'The API did not respond.');
  // The call may have met an outage, or carried the cookie of a login that this tab has not heard of.
  await auth.getSession();
  if (changes === before) show('answer', text);
}

function onClick(id: string, action: () => Promise<unknown>): void {
  element(id).addEventListener('click', ({ detail }) => {
    if (detail > 1) return;
    const before = changes;
    show('problem', undefined);
    action().catch((error: unknown) => {
      if (changes === before) show('problem', (error as Error).message);
    });
  });
}

// The second click of a double click would press whatever the first has put under the pointer.
addEventListener('click', (event) => event.detail > 1 && event.preventDefault());

onClick('redirect', () => auth.login());
onClick('popup', () => auth.login({ popup: true }));
onClick('ask', () => auth.login({ popup: true, scope: 'postal_code' }));
onClick('logout', () => auth.logout());
onClick('call', callApi);
auth.watch(render);
