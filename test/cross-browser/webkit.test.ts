import { describeBrowser } from './suite.js';

describeBrowser('WebKit');
