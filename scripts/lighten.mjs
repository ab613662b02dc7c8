// The part of the build that keeps a bundle from costing every service time and memory for what few of them use.
import fs from 'node:fs';

/** Node's own modules that are dear to load, and that no plane needs at its start. */
const RARE_MODULE = /^let (node_(?:crypto|inspector_promises|module|querystring|v8|zlib)) = (.*);$/gm;
const BEYOND_ASCII = /[\u0080-\uffff]/g;

export function lighten(file) {
  const code = fs
    .readFileSync(file, 'utf8')
    .replace(RARE_MODULE, 'let $1 = new Proxy({}, { get: (_, name) => $2[name] });')
    // V8 keeps a script's text, at two bytes a character if even one needs that.
    .replace(BEYOND_ASCII, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
  fs.writeFileSync(file, code);
}
