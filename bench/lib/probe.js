// Loaded into each Node server under test, to tell the benchmark about its heap and its profile.
import { writeFileSync } from 'node:fs';

let inspector;
const orders = {
  memory: () => process.memoryUsage(),
  async startProfile() {
    inspector = new (await import('node:inspector/promises')).Session();
    inspector.connect();
    await inspector.post('Profiler.enable');
    await inspector.post('Profiler.setSamplingInterval', { interval: 250 });
    return inspector.post('Profiler.start');
  },
  async stopProfile(file) {
    writeFileSync(file, JSON.stringify((await inspector.post('Profiler.stop')).profile));
    inspector.disconnect();
    return {};
  },
};

// The threads and processes that a server starts load this file too.
if (process.send) {
  process.on('message', async ({ order, file }) => {
    if (order) process.send(await orders[order](file));
  });
  process.on('disconnect', () => process.exit());
}
