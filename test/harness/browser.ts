import { chromium } from 'playwright-core';
import { browserPath } from './requirements.ts';

export function openBrowser() {
  return chromium.launch({ executablePath: browserPath, args: ['--disable-gpu', '--disable-quic'] });
}
