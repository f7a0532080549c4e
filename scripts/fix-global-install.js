// `npm install --global git+...` prepares a temporary clone with a second npm, which inherits --global. That one
// replaces the half-installed package with a link to the clone, and npm then deletes the clone. This runs between the
// two, and puts back a real folder, with the dependencies that were in it, for npm to unpack the package into.
import fs from 'node:fs';
import path from 'node:path';
import { root } from './install.js';

const { npm_config_global_prefix: prefix, npm_package_name: name, _PACOTE_NO_PREPARE_: inSecondNpm } = process.env;

// A link to any other clone is what `npm link` or `npm install --global .` was asked for.
if (prefix && !inSecondNpm && /[\\/]_cacache[\\/]tmp[\\/]git-clone/.test(root)) {
  const installed = path.join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules', name);
  if (fs.existsSync(installed) && fs.realpathSync(installed) === fs.realpathSync(root)) {
    fs.unlinkSync(installed);
    fs.mkdirSync(installed);
    const { packages } = JSON.parse(fs.readFileSync(path.join(root, 'package-lock.json'), 'utf8'));
    for (const [folder, { dev }] of Object.entries(packages)) {
      if (folder === '' || dev || !fs.existsSync(path.join(root, folder))) continue;
      fs.cpSync(path.join(root, folder), path.join(installed, folder), { recursive: true, verbatimSymlinks: true });
    }
  }
}
