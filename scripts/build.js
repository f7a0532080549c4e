// Bundles the command into dist/. The Nebula client's Thrift stubs go in; the other dependencies stay packages.
import fs from 'node:fs';
import path from 'node:path';
import { build } from 'esbuild';
import { install, root } from './install.js';
import { noticesFor } from './notices.js';

install('stubs', '--ignore-scripts');

const manifest = JSON.parse(fs.readFileSync(path.join(root, 'package.json'), 'utf8'));

const trimStubs = {
  name: 'trim-stubs',
  setup(bundler) {
    // The stubs load the whole of Thrift's runtime, with its HTTP and WebSocket transports, for one table of constants.
    bundler.onLoad({ filter: /nebula-nodejs[\\/]thrift[\\/]index\.js$/ }, () => ({
      contents: "exports.Thrift = require('./thrift');",
    }));
    // Outside node_modules, `new Buffer` prints a deprecation warning.
    bundler.onLoad({ filter: /stubs[\\/]node_modules[\\/].*\.js$/ }, (file) => ({
      contents: fs.readFileSync(file.path, 'utf8').replaceAll('new Buffer(', 'newBuffer('),
    }));
  },
};

const banner = `#!/usr/bin/env node
/*! nebula-connect, under the Apache License 2.0. The notices of the code that it includes are at the end. */
import { createRequire as requireFrom } from 'node:module';
const require = requireFrom(import.meta.url);
const newBuffer = (from, encoding) => typeof from === 'number' ? Buffer.alloc(from) : Buffer.from(from, encoding);`;

const { metafile } = await build({
  absWorkingDir: root,
  entryPoints: { 'nebula-connect': 'src/cli/main.ts' },
  outdir: 'dist',
  bundle: true,
  platform: 'node',
  format: 'esm',
  target: 'node20',
  external: Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies }),
  plugins: [trimStubs],
  banner: { js: banner },
  logLevel: 'warning',
  metafile: true,
});

await build({
  absWorkingDir: root,
  entryPoints: ['page.ts', 'page.css', 'index.html'].map((name) => `src/server/page/${name}`),
  outdir: 'dist/page',
  bundle: true,
  format: 'esm',
  loader: { '.html': 'copy' },
  logLevel: 'warning',
});

for (const [file, { inputs }] of Object.entries(metafile.outputs)) {
  fs.appendFileSync(path.join(root, file), noticesFor(root, Object.keys(inputs)));
}
