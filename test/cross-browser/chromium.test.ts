import { describeBrowser } from './suite.js';

describeBrowser('Chromium');
