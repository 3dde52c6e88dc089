// Loaded into each replica. Its clock is ahead by the milliseconds in the file CLOCK_FILE.
const { readFileSync } = require('node:fs');

const trueNow = Date.now;
let [ahead, readAt] = [0, 0];

Date.now = () => {
  const now = trueNow();
  if (now - readAt > 50) [ahead, readAt] = [Number(readFileSync(process.env.CLOCK_FILE)), now];
  return now + ahead;
};
