import { existsSync, readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';
import { envFile, type Variables } from './service.ts';

if (!existsSync(envFile)) throw new Error('These tests need services, and .stack/env is missing: run npm run stack');

const { NEBULA_STAND_IN, ...addresses } = parseEnv(readFileSync(envFile, 'utf8')) as Variables;
for (const [name, value] of Object.entries(addresses)) process.env[name] ||= value;

// The flag describes one address. Tests that see it send commands that only the stand-in understands.
if (NEBULA_STAND_IN && process.env.NEBULA_ADDRESS === addresses.NEBULA_ADDRESS)
  process.env.NEBULA_STAND_IN = NEBULA_STAND_IN;
else delete process.env.NEBULA_STAND_IN;
