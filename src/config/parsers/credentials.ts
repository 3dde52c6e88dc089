import { createPrivateKey, type KeyObject } from 'node:crypto';
import { parseJsonObject, textOf } from '../../core/util/json.js';
import { must, ValidationError } from '../issues.js';
import { filled, list, parser, TEXT, text } from './parser.js';

/** A command that prints a good secret wherever the gateway itself can run. */
export const MAKE_SECRET = `node -p "crypto.randomBytes(32).toString('hex')"`;

const PLACEHOLDER = /^(replace-with-|<.*>$|change-?me$|your[-_]client[-_](id|secret))/i;

function readCredential(value: string): string {
  must(
    !PLACEHOLDER.test(value),
    "is still a placeholder. Copy the real one from your security profile's Web Settings, or use what `lwa-gateway emulator` prints.",
  );
  must(!/^["']+amzn1\.|^amzn1\..*["']$/.test(value), 'has a stray quote. Remove it.');
  return value;
}

function readKey(value: string, shortest: number): string {
  const fix = `Make one with: ${MAKE_SECRET}`;
  must(!PLACEHOLDER.test(value), `is still a placeholder. ${fix}`);
  must(value.length >= shortest, `must be ${shortest} characters or more. ${fix}`);
  return value;
}

export const clientId = text((value) => {
  must(Buffer.byteLength(value) <= 100, 'is longer than 100 bytes. Copy the client id alone.');
  return readCredential(value);
});

export const clientSecret = text(readCredential);

/** It becomes a segment of a path at Seller Central. */
export const applicationId = text((id) => {
  const isValid = /^\w[\w.-]{0,99}$/.test(id) && !/^amzn1\.(application[.-]|oa2-cs\.)/.test(id);
  must(isValid, "must be the app's id, which starts amzn1.sp.solution. It is not the client id.");
  return id;
});

/** Split at commas only, so that a passphrase stays whole. */
export const secrets = list((value) => readKey(value, 32), /[,\r\n]/);

export const keys = filled(secrets, `Make one with: ${MAKE_SECRET}`);

export const verifyKey = text((value) => readKey(value, 16));

/** PEM or a JWK, which may span lines. */
export const privateKey = parser(TEXT, (given) => {
  must(typeof given === 'string', 'must be text: a PEM key, or a JWK as JSON.');
  // A variable of one line has `\n` for each line end.
  const key = given.trim().startsWith('{') ? given.trim() : given.replaceAll('\\n', '\n').trim();
  parsePrivateKey(key);
  return key;
});

const MAKE_WEBHOOK_SECRET = `Make one with: node -p "'whsec_' + crypto.randomBytes(32).toString('base64')"`;
const BASE64 = /^(?:[A-Za-z\d+/]{4})*(?:[A-Za-z\d+/]{2}==|[A-Za-z\d+/]{3}=)?$/;
/** The least that Standard Webhooks allows. */
const SHORTEST_KEY = 24;

/** Secrets as Standard Webhooks writes them. Each comes out as its base64, without the prefix. */
export const webhookSecrets = filled(
  list((value) => {
    const key = value.replace(/^whsec_/, '');
    must(BASE64.test(key), `must be whsec_ and then base64. ${MAKE_WEBHOOK_SECRET}`);
    const isLong = Buffer.byteLength(key, 'base64') >= SHORTEST_KEY;
    must(isLong, `must hold ${SHORTEST_KEY} random bytes or more. ${MAKE_WEBHOOK_SECRET}`);
    return key;
  }),
  MAKE_WEBHOOK_SECRET,
);

const MAKE_KEY = 'Make one with: openssl genpkey -algorithm RSA -out client-key.pem';
const FEWEST_RSA_BITS = 2048;

/** By key type or curve. Of several, the first that the provider offers is used. */
const ALGORITHMS: Readonly<Record<string, readonly [string, ...string[]]>> = {
  rsa: ['RS256', 'PS256', 'RS384', 'PS384', 'RS512', 'PS512'],
  prime256v1: ['ES256'],
  secp384r1: ['ES384'],
  secp521r1: ['ES512'],
  ed25519: ['EdDSA', 'Ed25519'],
};

/** The client's key for `private_key_jwt`. */
export interface ClientKey {
  readonly key: KeyObject;
  readonly kid: string | undefined;
  readonly algorithms: readonly [string, ...string[]];
}

/** Reads PEM or a JWK. No error quotes the text, as the errors of Node's parsers may. */
export function parsePrivateKey(text: string): ClientKey {
  const jwk = parseJsonObject(text);
  let key: KeyObject;
  try {
    key = createPrivateKey(jwk ? { key: jwk, format: 'jwk' } : text);
  } catch {
    throw new ValidationError(whyUnreadable(text));
  }
  const { namedCurve, modulusLength: bits = Infinity } = key.asymmetricKeyDetails ?? {};
  const algorithms = ALGORITHMS[namedCurve ?? key.asymmetricKeyType ?? ''];
  must(algorithms, `must be an RSA, P-256, P-384, P-521 or Ed25519 key. ${MAKE_KEY}`);
  must(bits >= FEWEST_RSA_BITS, `has ${bits} bits, and RSA needs ${FEWEST_RSA_BITS}. ${MAKE_KEY}`);
  const [kid, alg] = [textOf(jwk?.kid), textOf(jwk?.alg)];
  const fix = `Use ${algorithms.join(' or ')}.`;
  must(!alg || algorithms.includes(alg), `has an alg that its key cannot sign with. ${fix}`);
  return { key, kid, algorithms: alg ? [alg] : algorithms };
}

function whyUnreadable(text: string): string {
  const jwk = parseJsonObject(text);
  if (jwk?.keys) return 'is a key set. Give the one private JWK from its `keys`.';
  if (text.includes('ENCRYPTED')) {
    return 'has a passphrase. Remove it with: openssl pkey -in old.pem -out client-key.pem';
  }
  if (jwk ? jwk.kty && !jwk.d && !jwk.k : /PUBLIC KEY|CERTIFICATE/.test(text)) {
    return 'is the public half, which the provider gets. Give the private key.';
  }
  return 'is no private key in PEM or JWK form. Give its text, or name its file in the _FILE variable.';
}
