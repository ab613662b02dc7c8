/** What stands for a secret wherever one would be shown. */
export const MASK = '********';

/** Masking anything shorter would garble a text, and give the secret away by where the masks fall. */
const SHORTEST_SECRET = 3;

/** Masks each secret in a text, both as it is and as it looks between double quotes. */
export function maskSecrets(text: string, secrets: Iterable<unknown>): string {
  const forms = [...secrets].flatMap(textsIn).flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1)]);
  return forms
    .filter((form) => form.length >= SHORTEST_SECRET)
    .sort((a, b) => b.length - a.length)
    .reduce((masked, form) => masked.replaceAll(form, MASK), text);
}

function textsIn(secret: unknown): string[] {
  return typeof secret === 'object' && secret !== null ? Object.values(secret).flatMap(textsIn) : [String(secret)];
}
