// The Express app of frameworks.js, guarded by Auth0's middleware.
import express from 'express';
import openid from 'express-openid-connect';

const authorizationParams = { response_type: 'code', scope: 'openid profile email' };

express()
  .use(openid.auth({ authRequired: false, enableTelemetry: false, authorizationParams }))
  .get('/me', openid.requiresAuth(), (req, res) => res.json(req.oidc.user))
  .listen(process.env.PORT, '127.0.0.1');
