// The server draws the page once. This script keeps it true while it stays open.
const content = document.getElementById('content');
const outage = document.getElementById('outage');
const tabs = new BroadcastChannel('shop');
let latest;
let retry;

function redraw() {
  content.replaceChildren();
  location.reload();
}

async function check() {
  clearTimeout(retry);
  const request = fetch('/view', { signal: AbortSignal.timeout(10_000) })
    .then((response) => (response.ok ? response.text() : undefined))
    .catch(() => undefined);
  latest = request;
  const view = await request;
  // A slow response must not overwrite a newer one.
  if (request !== latest) return;
  const isDown = view === undefined;
  if (!isDown && view !== content.dataset.view) return redraw();
  content.hidden = isDown;
  outage.hidden = !isDown;
  if (isDown) retry = setTimeout(check, 2000);
}

// Every sign-in and sign-out ends on this page, so its loading is the other tabs' cue.
tabs.postMessage('check');
tabs.onmessage = check;
for (const name of ['focus', 'online', 'visibilitychange']) {
  addEventListener(name, () => document.hidden || check());
}
if (!outage.hidden) check();

// Some browsers keep even a no-store page in the back/forward cache, so it goes there empty.
addEventListener('pagehide', () => content.replaceChildren());
addEventListener('pageshow', (event) => event.persisted && redraw());
