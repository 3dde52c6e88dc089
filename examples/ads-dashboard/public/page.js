const element = (id) => document.getElementById(id);
const KINDS = { ads: 'Amazon Ads', seller: 'Seller Central' };
const REGIONS = { na: 'Americas', eu: 'Europe', fe: 'Asia-Pacific' };
const NOTICE_MS = 30 * 24 * 60 * 60 * 1000;

// Amazon offers no choice of account, so the page shows which one a connect has just brought.
const latest = new URLSearchParams(location.search).get('connection');
history.replaceState(null, '', location.pathname);

let userId;
let loads = 0;

function describe({ status, session, error }) {
  switch (status) {
    case 'signed-in':
      return `Hello, ${session.user.name ?? 'customer'}.`;
    case 'signed-out':
      return 'You are signed out. The worker still reads your accounts at night.';
    case 'signing-out':
      return error ? 'Not signed out yet: the server is not responding.' : 'Signing out…';
    case 'unavailable':
      return 'The server is not responding. Trying again…';
    default:
      return 'One moment…';
  }
}

/** Why the owner should consent again, if they should. */
function promptFor({ status, consentExpiresAt }) {
  if (status === 'lost') return 'Amazon no longer accepts this connection, so it gets no reports.';
  const ends = new Date(consentExpiresAt);
  return ends - Date.now() < NOTICE_MS ? `This consent ends on ${ends.toLocaleDateString()}.` : '';
}

function drawAccount(connection, report) {
  const { id, connector, region, account } = connection;
  const item = element('account').content.firstElementChild.cloneNode(true);
  const part = (selector) => item.querySelector(selector);
  const kind = [KINDS[connector], REGIONS[region], ...(id === latest ? ['just connected'] : [])];
  part('strong').textContent = account.name ?? account.id;
  part('.kind').textContent = kind.join(' · ');
  part('.report').textContent = report?.summary ?? 'There is no report on it yet.';
  part('.time').textContent = report ? `As of ${new Date(report.readAt).toLocaleString()}` : '';
  part('.notice').textContent = promptFor(connection);
  part('.notice').hidden = part('a').hidden = !promptFor(connection);
  part('a').href =
    `/auth/connect/${connector}?${new URLSearchParams({ reconnect: id, return_to: '/' })}`;
  part('button').onclick = () => disconnect(id);
  return item;
}

async function getJson(path) {
  const response = await fetch(path);
  if (!response.ok) throw new Error(`${path} responded with ${response.status}`);
  return response.json();
}

async function load() {
  const mine = ++loads;
  if (!userId) return;
  const loaded = await Promise.all(['/auth/connections', '/api/reports'].map(getJson)).catch(
    () => undefined,
  );
  // A later load, a logout or another user's login has overtaken this response.
  if (mine !== loads) return;
  const [{ connections }, reports] = loaded ?? [{}];
  if (!connections?.every(({ owner }) => owner === userId)) {
    element('note').textContent = 'Your accounts could not be loaded. Reload to try again.';
    return;
  }
  element('note').textContent = connections.length === 0 ? 'None is connected yet.' : '';
  element('accounts').replaceChildren(
    ...connections.map((one) => drawAccount(one, reports[one.id])),
  );
}

async function disconnect(id) {
  const asker = userId;
  const response = await fetch(`/auth/connections/${id}`, { method: 'DELETE' }).catch(
    () => undefined,
  );
  // Another tab may have disconnected it already.
  if (response?.ok || response?.status === 404) return load();
  if (userId === asker) element('note').textContent = 'That may not be disconnected. Try again.';
}

function render(state) {
  element('message').textContent = describe(state);
  element('signed-in').hidden = state.status !== 'signed-in';
  element('signed-out').hidden = state.status !== 'signed-out';
  if (state.session?.user.id === userId) return;
  // Nothing of an earlier user may stay on the page.
  userId = state.session?.user.id;
  element('accounts').replaceChildren();
  element('note').textContent = userId ? 'Loading…' : '';
  load();
}

// The list closes up between the two clicks of a double click, so the second would press whatever
// has moved under the pointer, such as the next account's Disconnect.
function dropRepeatedClick(event) {
  if (event.detail < 2 || !event.target.closest('a, button')) return;
  event.preventDefault();
  event.stopPropagation();
}
addEventListener('click', dropRepeatedClick, { capture: true });

window.onAmazonLoginReady = () => {
  amazon.Login.watch(render);
  element('logout').onclick = () => amazon.Login.logout();
  addEventListener('focus', load);
};
