import { randomBytes, type ScryptOptions, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import { Mutex } from '../support/time.js';

/** The costs are stored with each hash, so that they can be raised later. */
export interface PasswordHash {
  scrypt: { N: number; r: number; p: number };
  salt: string;
  hash: string;
}

const COSTS = { N: 2 ** 15, r: 8, p: 3 };
const HASH_BYTES = 32;

/** Hashes one password at a time, so that logins cannot take over the service's thread pool. */
export class Passwords {
  readonly #mutex = new Mutex();

  async hash(password: string): Promise<PasswordHash> {
    const salt = randomBytes(16).toString('hex');
    return { scrypt: COSTS, salt, hash: (await this.#derive(password, salt, COSTS)).toString('hex') };
  }

  /** It takes as long when there is no such user. */
  async matches(password: string, stored: PasswordHash | undefined): Promise<boolean> {
    const derived = await this.#derive(password, stored?.salt ?? '', stored?.scrypt ?? COSTS);
    return stored !== undefined && timingSafeEqual(derived, Buffer.from(stored.hash, 'hex'));
  }

  #derive(password: string, salt: string, costs: PasswordHash['scrypt']): Promise<Buffer> {
    const options = { ...costs, maxmem: 256 * costs.N * costs.r };
    const deriveKey = promisify<string, string, number, ScryptOptions, Buffer>(scrypt);
    return this.#mutex.run(() => deriveKey(password.normalize(), salt, HASH_BYTES, options));
  }
}
