/** The same as in package.json, which a bundled service cannot read. A test holds the two together. */
export const VERSION = '0.1.0';
