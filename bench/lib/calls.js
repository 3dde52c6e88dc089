// The requests that the scenarios share, and what a right response to each has.
export const [WHO, VERIFY, PROXIED] = ['Session check', 'Forward auth', 'Proxied call'];

export const SESSION = { work: WHO, path: '/auth/session', text: '@example.com' };
export const FORWARD_AUTH = { work: VERIFY, path: '/auth/verify' };
export const WITH_TOKEN = { work: PROXIED, path: '/token/item', text: 'padding' };
export const WITH_IDENTITY = { work: PROXIED, path: '/identity/item', text: 'padding' };

export const PEER_CALLS = [
  { work: WHO, path: '/oauth2/userinfo', text: '@example.com' },
  { work: VERIFY, path: '/oauth2/auth', status: 202 },
  { work: PROXIED, path: '/item', text: 'padding' },
];

export const BARE_SERVER = { work: WHO, name: 'Bare node:http', path: '/me', text: '@example.com' };
export const BARE_PROXY = {
  work: PROXIED,
  name: 'Bare undici proxy',
  path: '/item',
  text: 'padding',
};

/** The four calls of a gateway whose rows are named `name`. */
export function gatewayCalls(name) {
  return [
    { ...SESSION, name },
    { ...FORWARD_AUTH, name },
    { ...WITH_TOKEN, name: `${name}, access token` },
    { ...WITH_IDENTITY, name: `${name}, identity token` },
  ];
}

export function byWork(cases) {
  return [WHO, VERIFY, PROXIED].flatMap((work) => cases.filter((one) => one.work === work));
}
