import { rmSync } from 'node:fs';
import { chosenServices, services } from './services.ts';
import { end, folderOf, lockStack, publish } from './state.ts';

const chosen = chosenServices();
await lockStack();
for (const service of chosen) {
  const wasRunning = await end(service);
  rmSync(folderOf(service), { recursive: true, force: true });
  console.log(`${service.name}: ${wasRunning ? 'stopped' : 'not running'}`);
}
publish(services.filter((service) => !chosen.includes(service)));
