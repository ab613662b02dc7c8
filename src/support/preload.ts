/** The key of a global object that `sockctl/register` makes. Each copy of the library in the process finds it. */
export const PRELOAD = Symbol.for('sockctl.register');
