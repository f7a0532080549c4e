// With `nebula.enableRSA`, the password was encrypted by Exchange's PasswordEncryption, and the job also has the key.
import { isUtf8 } from 'node:buffer';
import { constants, createPrivateKey, type KeyObject, privateDecrypt } from 'node:crypto';
import type { HoconObject } from '../hocon/index.ts';
import { at, isTrue, put, type TranslationNotes, take, text, textOf } from './tree.ts';

const LEAST_PADDING = 8;

export function decryptPassword(job: HoconObject, notes: TranslationNotes): void {
  const enabled = take(job, 'nebula.enableRSA');
  if (enabled === undefined || /^(false|no|off)$/i.test(textOf(enabled) ?? '')) return;
  if (!isTrue(enabled)) return notes.refuse(enabled, 'nebula.enableRSA must be true or false.');
  const [given, password] = [take(job, 'nebula.privateKey'), at(job, 'nebula.pswd')];
  const key = keyOf(textOf(given) ?? '');
  if (key === undefined) {
    return notes.refuse(
      given ?? enabled,
      'nebula.enableRSA needs nebula.privateKey: the key in base64 (PKCS#8) that came with the password, in double quotes.',
    );
  }
  if (password === undefined) return;
  const plain = decrypt(key, Buffer.from(textOf(password) ?? '', 'base64'));
  if (plain !== undefined) return put(job, 'nebula.pswd', text(plain, password.origin));
  notes.refuse(
    password,
    'nebula.pswd cannot be decrypted with nebula.privateKey. Give the pair that were made together, ' +
      'or the plain password with nebula.enableRSA: false.',
  );
}

function keyOf(base64: string): KeyObject | undefined {
  try {
    return createPrivateKey({ key: Buffer.from(base64, 'base64'), format: 'der', type: 'pkcs8' });
  } catch {
    return undefined;
  }
}

/**
 * Node 20 refuses to remove PKCS#1 v1.5 padding, because the timing can reveal the key. So this function removes it.
 * The layout is: 0, 2, non-zero bytes, 0, the text. This is safe, because whoever can supply the ciphertext has the key
 * already.
 */
function decrypt(key: KeyObject, ciphertext: Buffer): string | undefined {
  let block: Buffer;
  try {
    block = privateDecrypt({ key, padding: constants.RSA_NO_PADDING }, ciphertext);
  } catch {
    return undefined;
  }
  const end = block.indexOf(0, 2);
  const plain = block.subarray(end + 1);
  return block[0] === 0 && block[1] === 2 && end >= 2 + LEAST_PADDING && isUtf8(plain) ? plain.toString() : undefined;
}
