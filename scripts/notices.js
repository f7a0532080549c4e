// The notices that the licences of bundled code ask for. The bundler drops the comments that hold them.
import fs from 'node:fs';
import path from 'node:path';

/** For packages that carry others' code without its notice. */
const ADDITIONS = {
  '@nebula-contrib/nebula-nodejs': `Only its Thrift stubs and a part of its copy of Apache Thrift are included, changed so as not to
load the other transports or call the Buffer constructor. Both are under the Apache License, Version 2.0, whose text
is the LICENSE file of this package and is at http://www.apache.org/licenses/LICENSE-2.0.

Apache Thrift
Copyright The Apache Software Foundation
This product includes software developed at The Apache Software Foundation (http://www.apache.org/).`,
};

/** A comment with the licence of every package that has a file among `inputs`, which are relative to `root`. */
export function noticesFor(root, inputs) {
  const folders = inputs.flatMap((input) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input) ?? []);
  const notices = [...new Set(folders)].sort().map((folder) => {
    const read = (file) => fs.readFileSync(path.resolve(root, folder, file), 'utf8').trim();
    const { name, version, license } = JSON.parse(read('package.json'));
    const files = fs.readdirSync(path.resolve(root, folder)).filter((file) => /^(licen[cs]e|notice)\b/i.test(file));
    const texts = [...files.map(read), ...(name in ADDITIONS ? [ADDITIONS[name]] : [])];
    if (texts.length === 0)
      throw new Error(`${name} is bundled but has no licence file. Add its notice to scripts/notices.js.`);
    return [`== ${name} ${version} (${license})`, ...texts].join('\n\n');
  });
  return `/*! This file includes code from these packages.\n\n${notices.join('\n\n').replaceAll('*/', '* /')}\n*/\n`;
}
