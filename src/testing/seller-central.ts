// Seller Central's and Vendor Central's side of a consent. The two behave alike.
import type { Seller } from './accounts.js';
import { isLoopbackUrl, requireReturnUrl, type SellerApp } from './apps.js';
import type { Call, Routes } from './call.js';
import { ensure, Mistake } from './ensure.js';
import { accountButton, type Html, html, list, page } from './layout.js';
import { json, type Reply, seeOther, sendToApp } from './replies.js';

/** The query of the consent or confirm page, checked. */
interface ConsentRequest {
  readonly app: SellerApp;
  readonly returnUrl: string;
  readonly isBeta: boolean;
}

export const SELLER_ROUTES: Routes = {
  'GET /apps/authorize/consent': consentPage,
  // Seller Central tells the app nothing.
  'POST /apps/authorize/cancel': () => seeOther('../manage'),
  'POST /apps/authorize/allow'(call) {
    const request = readConsentRequest(call, call.query.get('application_id'));
    const { app, returnUrl, isBeta } = request;
    // The screen sends "false", and then "true" as well if its box is ticked.
    const choice = call.form.getAll('via_login_uri').at(-1);
    if (choice ? choice === 'true' : app.loginUri) {
      return sendToLoginUri(call, app, call.sellerApps.loginUriOf(app, returnUrl), isBeta);
    }
    return sendCode(call, request, call.sellers.get(call.form.get('seller')));
  },

  // Where the login URI sends the browser back.
  'GET /apps/authorize/confirm/:id'(call) {
    const request = readConsentRequest(call, call.id);
    const found = call.grants.amazonStates.find(call.query.get('amazon_state') ?? '');
    if (found?.applicationId === call.id) return sendCode(call, request, found.seller);
    throw new Mistake(
      'The amazon_state is missing, changed, for another app, or over ten minutes old. Start again.',
    );
  },

  'GET /apps/store': appstorePage,
  // A seller's button in the Appstore, and "Re-Authorize". Both begin at the login URI.
  'POST /apps/begin'(call) {
    const app = call.sellerApps.get(call.form.get('application_id') ?? undefined);
    const known = call.sellerApps.loginUriOf(app);
    const loginUri = call.form.get('login_uri') ?? known ?? likelyLoginUri(call);
    if (loginUri && loginUri !== known && (app.loginUri || !isLoopbackUrl(loginUri))) {
      const allowed = app.loginUri ?? 'a URL on localhost or 127.0.0.1';
      throw new Mistake(`"${loginUri}" is not this app's login URI. Use ${allowed}`);
    }
    return sendToLoginUri(call, app, loginUri, call.sellerApps.isBeta(app));
  },

  'GET /apps/manage': managePage,
  'POST /apps/disable'({ grants, sellers, form }) {
    const seller = sellers.get(form.get('seller'));
    grants.withdrawConsent(seller, form.get('application_id') ?? undefined);
    return seeOther('manage');
  },

  // Amazon has neither of these. The first tells `connectAccount` a seller's region, and the second
  // is `expireClientSecret` for a test that is not written in Node.
  'GET /apps/seller': ({ sellers, query }) => json(sellers.get(query.get('seller'))),
  'POST /apps/expire-secret'({ expiredSecrets, sellerApps, form }) {
    const secret = sellerApps.secrets.get(form.get('client_id') ?? '');
    if (secret) expiredSecrets.add(secret);
    return json({ expired: secret ? 1 : 0 });
  },
};

/** Seller Central never redirects with an error: each one ends on a page. */
function readConsentRequest(call: Call, applicationId: string | null): ConsentRequest {
  const app = call.sellerApps.get(applicationId ?? '');
  const isBeta = call.query.get('version') === 'beta';
  const fix = 'Set draft: true on the connector.';
  ensure(isBeta || !app.draft, `MD1000: this app is a draft, so it needs version=beta. ${fix}`);
  const url = call.query.get('redirect_uri') ?? app.redirectUris[0] ?? '';
  ensure(!url.includes('#'), 'MD5110: the redirect_uri has a fragment. Remove it.');
  return { app, returnUrl: requireReturnUrl(app.redirectUris, url, 'MD5101'), isBeta };
}

function sendCode({ grants, query }: Call, request: ConsentRequest, seller: Seller): Reply {
  const { app, returnUrl } = request;
  return sendToApp(returnUrl, {
    spapi_oauth_code: grants.issueCode(grants.createSellerGrant(seller, app), returnUrl),
    selling_partner_id: seller.id,
    state: query.get('state'),
  });
}

/** As at Amazon, the app's own state is not passed on: the app has only its cookie to go by. */
function sendToLoginUri(
  call: Call,
  app: SellerApp,
  url: string | undefined,
  isBeta: boolean,
): Reply {
  const seller = call.sellers.get(call.form.get('seller'));
  ensure(url, 'The emulator knows no login URI for this app. Give a loginUri.');
  const { host = '', 'x-forwarded-proto': scheme } = call.headers;
  const origin = `${scheme === 'https' ? 'https' : 'http'}://${host}`;
  return sendToApp(url, {
    amazon_callback_uri: `${origin}/apps/authorize/confirm/${app.applicationId}`,
    amazon_state: call.grants.issueAmazonState(seller, app),
    selling_partner_id: seller.id,
    version: isBeta ? 'beta' : null,
  });
}

/** For an app that has shown no login URI: where a gateway that signs in here has it by custom. */
function likelyLoginUri({ client, requests }: Call): string | undefined {
  const login = requests.findLast(({ endpoint }) => endpoint === 'authorize');
  const [returnUrl = login?.params.redirect_uri ?? ''] = client.returnUrls;
  const routes = /^(.+?)(\/connect\/[^/]+)?\/callback$/.exec(returnUrl)?.[1];
  return routes && `${routes}/connect/seller/login`;
}

function sellerButtons({ sellers }: Call): Html {
  const buttonOf = ({ key, name, region, countries }: Seller): Html =>
    accountButton('seller', key, name, `Region ${region} · ${countries.join(', ')}`);
  return list(sellers.all.map(buttonOf));
}

/** The accounts that can authorize the app, by either of two flows. */
function consentPage(call: Call): Reply {
  const { sellerApps, query } = call;
  const { app, returnUrl, isBeta } = readConsentRequest(call, query.get('application_id'));
  sellerApps.lastRequests.set(app.applicationId, { returnUrl, isBeta });
  const flowChoice = html`<label class="scope row">
    <span>Go through the login URI <small>Amazon may take either way</small></span>
    <input type="checkbox" name="via_login_uri" value="true" ${app.loginUri ? 'checked' : ''} />
  </label>`;
  return page('Authorize as a test seller')`
    <p>The ${isBeta ? 'draft app' : 'app'} at <strong>${new URL(returnUrl).host}</strong> asks to
      work on a seller or vendor account for a year. Choose one in the region that the app asked for.</p>
    <form method="post" action="allow?${query.toString()}">
      <input type="hidden" name="via_login_uri" value="false" />
      ${sellerApps.loginUriOf(app, returnUrl) ? flowChoice : ''} ${sellerButtons(call)}
      <div class="actions"><button formaction="cancel">Cancel</button></div>
    </form>`;
}

/** Begins a consent at Amazon's end, for an app that may be new here. */
function appstorePage(call: Call): Reply {
  const { sellerApps, query } = call;
  const app = sellerApps.get(query.get('application_id') ?? undefined);
  const loginUri = query.get('login_uri') ?? sellerApps.loginUriOf(app) ?? likelyLoginUri(call);
  return page('Test Appstore')`
    <p>A seller who finds your app here is sent to its login URI.</p>
    <form method="post" action="begin">
      <label class="field">Application id
        <input name="application_id" value="${app.applicationId}" required /></label>
      <label class="field">Login URI
        <input name="login_uri" type="url" value="${loginUri ?? ''}" required
          placeholder="http://localhost:3000/auth/connect/seller/login" /></label>
      <h2>Authorize now, as</h2>
      ${sellerButtons(call)}
    </form>
    <footer><a href="manage">Manage your apps</a></footer>`;
}

function consentForm({ key, name }: Seller, applicationId: string): Html {
  return html`<form class="scope" method="post" action="begin">
    <input type="hidden" name="seller" value="${key}" />
    <input type="hidden" name="application_id" value="${applicationId}" />
    ${name} <small><code>${applicationId}</code></small>
    <p class="actions">
      <button aria-label="Re-Authorize for ${name}">Re-Authorize</button>
      <button formaction="disable" aria-label="Disable for ${name}">Disable</button>
    </p>
  </form>`;
}

/** Each consent that a seller has given, to renew or withdraw. */
function managePage({ sellers, grants }: Call): Reply {
  const items = sellers.all.flatMap((seller) =>
    [...grants.consentsOf(seller).keys()].map((id) => consentForm(seller, id)),
  );
  return page('Manage your apps')`
    ${items.length > 0 ? list(items) : html`<p>No seller has authorized an app.</p>`}
    <footer class="row"><a href="store">Test Appstore</a> <a href="../">Customers</a></footer>`;
}
