"""What a backend needs of the gateway: checking its hooks, and calling its admin API."""

import base64
import hmac
import json
import time
import urllib.parse
import urllib.request

TOLERANCE_SECONDS = 300


def verified(secret, headers, body):
    """The message in a hook's body, or None if the gateway did not sign it just now.

    The standardwebhooks package does the same, if you would rather install it.
    """
    timestamp = headers.get("webhook-timestamp", "")
    if not timestamp.isdecimal() or abs(time.time() - int(timestamp)) > TOLERANCE_SECONDS:
        return None
    key = base64.b64decode(secret.removeprefix("whsec_"))
    signed = f"{headers.get('webhook-id')}.{timestamp}.".encode() + body
    expected = b"v1," + base64.b64encode(hmac.digest(key, signed, "sha256"))
    given = headers.get("webhook-signature", "").encode().split()
    return json.loads(body) if any(hmac.compare_digest(one, expected) for one in given) else None


class AdminApi:
    """Each call raises OSError if it fails, and is safe to repeat."""

    def __init__(self, url, key):
        self._url = url
        self._headers = {"Authorization": f"Bearer {key}", "Content-Type": "application/json"}
        # The key must not go through a proxy that the environment names.
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get_user(self, user_id):
        return self._call("GET", user_id)

    def update_user(self, user_id, change):
        return self._call("PATCH", user_id, json.dumps(change).encode())

    def delete_user(self, user_id):
        return self._call("DELETE", user_id)

    def _call(self, method, user_id, body=None):
        url = f"{self._url}/v1/users/{urllib.parse.quote(user_id, safe='')}"
        request = urllib.request.Request(url, body, self._headers, method=method)
        with self._opener.open(request, timeout=10) as response:
            return json.load(response)
