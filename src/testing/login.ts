// Login with Amazon's screens, and the customer's account page.
import type { Customer } from './accounts.js';
import { isLoopbackUrl, requireReturnUrl } from './apps.js';
import type { Call, Routes } from './call.js';
import { ensure, Mistake } from './ensure.js';
import type { Challenge } from './grants.js';
import { accountButton, type Html, html, list, page } from './layout.js';
import { EarlyReply, type Reply, seeOther, sendToApp } from './replies.js';
import { describeScope, optionalScopesOf, scopeList } from './scopes.js';

/** The query of `/ap/oa`, checked. Each screen carries it on, so the server keeps nothing. */
interface AuthorizeRequest {
  readonly returnUrl: string;
  readonly scopes: readonly string[];
  readonly optionalScopes: readonly string[];
  readonly challenge: Challenge | undefined;
}

export const LOGIN_ROUTES: Routes = {
  'GET /ap/oa': (call) => nextScreen(call, call.alwaysAsk ? undefined : signedInCustomer(call)),
  // Later screens have a path of their own, so one login is one request to `/ap/oa`.
  'GET /ap/continue': (call) => nextScreen(call, signedInCustomer(call)),
  'POST /ap/signin': (call) =>
    signInAs(call, `continue?${call.query.toString()}`, chosenCustomer(call)),
  'POST /ap/switch': (call) => signInAs(call, `continue?${call.query.toString()}`, undefined),
  'POST /ap/cancel': deny,
  'POST /ap/allow'(call) {
    const request = readAuthorizeRequest(call);
    const ticked = scopeList(call.form.getAll('scope').join(' '));
    const scopes = request.scopes.filter(
      (scope) => !request.optionalScopes.includes(scope) || ticked.includes(scope),
    );
    if (scopes.length === 0) return deny(call);
    return approve(call, request, chosenCustomer(call), scopes);
  },

  'GET /': homePage,
  'GET /switch': switchPage,
  'POST /switch-to': (call) => signInAs(call, returnToOf(call), chosenCustomer(call)),
  // As at Amazon, the app's tokens live on.
  'POST /signout': (call) => signInAs(call, './', undefined),
  'POST /remove-app'(call) {
    call.grants.withdrawConsent(chosenCustomer(call));
    return seeOther('./');
  },
};

function chosenCustomer({ customers, form }: Call): Customer {
  return customers.get(form.get('customer'));
}

/** An unknown client or return URL ends on a page: there is nowhere safe to redirect to. */
function returnUrlOf({ client, query }: Call): string {
  const clientId = query.get('client_id') ?? '';
  const fix = `Use ${client.id}, or start the emulator with yours.`;
  ensure(clientId === client.id, `The client_id "${clientId}" is not registered. ${fix}`);
  return requireReturnUrl([...client.returnUrls], query.get('redirect_uri') ?? '');
}

/** An error that goes back to the app. */
export function authorizeError(call: Call, error: string, description: string): EarlyReply {
  const fields = { error, error_description: description, state: call.query.get('state') };
  return new EarlyReply(sendToApp(returnUrlOf(call), fields));
}

function readAuthorizeRequest(call: Call): AuthorizeRequest {
  const { query } = call;
  const returnUrl = returnUrlOf(call);
  const refusal = (description: string, error = 'invalid_request'): Error =>
    authorizeError(call, error, description);

  const responseType = query.get('response_type');
  if (!responseType) throw refusal('response_type is missing.');
  if (responseType !== 'code') {
    throw refusal('Use response_type=code.', 'unsupported_response_type');
  }

  const scopes = scopeList(query.get('scope') ?? '');
  if (scopes.length === 0) throw refusal('scope is missing.');
  if (!scopes.every(describeScope)) {
    throw refusal('An unknown scope was requested', 'invalid_scope');
  }
  const optionalScopes = optionalScopesOf(query);
  if (!optionalScopes) throw refusal('scope_data is not a JSON object.');

  const value = query.get('code_challenge');
  const method = query.get('code_challenge_method') ?? 'plain';
  if (method !== 'S256' && method !== 'plain') {
    throw refusal('code_challenge_method must be S256 or plain.');
  }
  if (!value && query.has('code_challenge_method')) throw refusal('code_challenge is missing.');
  return { returnUrl, scopes, optionalScopes, challenge: value ? { value, method } : undefined };
}

/** It holds the port, because cookies ignore it and emulators would otherwise share a sign-in. */
function cookiePair({ port = 0 }: Call, customer?: Customer): string {
  return `emulator-customer-${port}=${encodeURIComponent(customer?.key ?? '')}`;
}

/** Who this browser is signed in as. Anyone may be anyone here, so the cookie is just a key. */
function signedInCustomer(call: Call): Customer | undefined {
  const pairs = call.headers.cookie?.split(/; */);
  return call.customers.all.find((customer) => pairs?.includes(cookiePair(call, customer)));
}

/** A redirect that signs the browser in as `customer`, or with none signs it out. */
function signInAs(call: Call, location: string, customer: Customer | undefined): Reply {
  const attributes = `${customer ? '' : 'Max-Age=0; '}Path=/; HttpOnly; SameSite=Lax`;
  return seeOther(location, { 'Set-Cookie': `${cookiePair(call, customer)}; ${attributes}` });
}

/** The sign-in screen, the consent screen, or straight back to the app. */
function nextScreen(call: Call, customer: Customer | undefined): Reply {
  const request = readAuthorizeRequest(call);
  if (!customer) return signInPage(call, request);
  const consented = call.grants.consentOf(customer).scopes;
  if (request.scopes.every((scope) => scope === 'profile:user_id' || consented.has(scope))) {
    return approve(call, request, customer, request.scopes);
  }
  return consentPage(call, request, customer);
}

function approve(
  { client, grants, query }: Call,
  request: AuthorizeRequest,
  customer: Customer,
  scopes: readonly string[],
): Reply {
  const consented = grants.consentOf(customer).scopes;
  for (const scope of request.scopes) consented.delete(scope);
  for (const scope of scopes) consented.add(scope);
  const grant = grants.createGrant(customer, client.id, scopes);
  const code = grants.issueCode(grant, request.returnUrl, request.challenge);
  return sendToApp(request.returnUrl, { code, scope: scopes.join(' '), state: query.get('state') });
}

function deny(call: Call): never {
  throw authorizeError(call, 'access_denied', 'The customer did not allow access.');
}

/** Where `/switch` leads afterwards: to an app that may sign in here, or else to the home page. */
function returnToOf({ client, query }: Call): string {
  const url = query.get('return_to');
  if (url === null) return './';
  const origins = [...client.returnUrls].map((one) => new URL(one).origin);
  const isRegistered = URL.canParse(url) && origins.includes(new URL(url).origin);
  if (isRegistered || isLoopbackUrl(url)) return new URL(url).href;
  throw new Mistake(`"${url}" is not a URL on this machine, nor on the origin of a return URL.`);
}

function nameOf({ name, key }: Customer): string {
  return name?.trim() ? name : key;
}

function customerButtons({ customers }: Call): Html {
  const buttonOf = (one: Customer): Html =>
    accountButton('customer', one.key, nameOf(one), one.email ?? 'No e-mail address');
  return list(customers.all.map(buttonOf));
}

function signInPage(call: Call, { returnUrl }: AuthorizeRequest): Reply {
  const query = call.query.toString();
  return page('Choose a test customer')`
    <p>The app at <strong>${new URL(returnUrl).host}</strong> wants to know who you are.</p>
    <form method="post" action="signin?${query}">
      ${customerButtons(call)}
      <div class="actions"><button formaction="cancel?${query}">Cancel</button></div>
    </form>`;
}

function scopeItem(scope: string, isOptional: boolean): Html {
  const details = html`<code>${scope}</code> · ${isOptional ? 'optional' : 'required'}`;
  const text = html`<span>${describeScope(scope) ?? ''} <small>${details}</small></span>`;
  if (!isOptional) return html`<div class="scope">${text}</div>`;
  const box = html`<input type="checkbox" name="scope" value="${scope}" checked />`;
  return html`<label class="scope row">${text} ${box}</label>`;
}

function consentPage(call: Call, request: AuthorizeRequest, customer: Customer): Reply {
  const { returnUrl, scopes, optionalScopes } = request;
  const query = call.query.toString();
  return page('Share with this app?')`
    <p>The app at <strong>${new URL(returnUrl).host}</strong> asks for:</p>
    <form method="post" action="allow?${query}">
      <input type="hidden" name="customer" value="${customer.key}" />
      ${list(scopes.map((scope) => scopeItem(scope, optionalScopes.includes(scope))))}
      <div class="actions">
        <button class="primary">Allow</button>
        <button formaction="cancel?${query}">Cancel</button>
      </div>
      <footer class="row">
        <span><small>Signed in as</small> ${nameOf(customer)}</span>
        <button formaction="switch?${query}">Switch customer</button>
      </footer>
    </form>`;
}

/** Stands for signing out at Amazon, and in again as somebody else. */
function switchPage(call: Call): Reply {
  const signedIn = signedInCustomer(call);
  return page('Be another customer')`
    <p>${signedIn ? nameOf(signedIn) : 'Nobody'} is signed in here. As at Amazon, the next login in
      this browser is theirs, even after a logout at the app. Who should it be?</p>
    <form method="post" action="switch-to?${call.query.toString()}">${customerButtons(call)}</form>
    <footer><a href="${returnToOf(call)}">Back</a></footer>`;
}

/** Who is signed in, who has agreed to what, and how the app is registered. */
function homePage(call: Call): Reply {
  const { client, customers, grants } = call;
  const signedIn = signedInCustomer(call);
  const consents = customers.all.flatMap((customer) => {
    const [name, scopes] = [nameOf(customer), [...grants.consentOf(customer).scopes].join(' ')];
    if (!scopes) return [];
    return html`<form class="row" method="post" action="remove-app">
      <input type="hidden" name="customer" value="${customer.key}" />
      <div>${name} <small>${scopes}</small></div>
      <button aria-label="Remove the app for ${name}">Remove the app</button>
    </form>`;
  });
  const session = signedIn
    ? html`<form class="row" method="post" action="signout">
        <span><small>Signed in as</small> ${nameOf(signedIn)}</span>
        <button>Sign out</button>
      </form>`
    : html`<p>Nobody is signed in.</p>`;
  return page('lwa-gateway emulator')`
    ${session}
    <p><a href="switch">Be another customer</a></p>
    <h2>Consent</h2>
    ${consents.length > 0 ? list(consents) : html`<p>No customer has given consent.</p>`}
    <h2>Sellers and vendors</h2>
    <p><a href="apps/manage">Manage your apps</a> · <a href="apps/store">Test Appstore</a></p>
    <h2>The registered app</h2>
    <p><small>Client id</small> <code>${client.id}</code></p>
    <p><small>Return URLs</small>
      <code>${[...client.returnUrls].join(' ') || 'Any on this machine'}</code></p>`;
}
