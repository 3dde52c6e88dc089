import { describeBrowser } from './suite.js';

describeBrowser('Firefox');
