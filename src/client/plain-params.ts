import type { BuiltInMethods } from '../methods.js';

/**
 * What a plain client takes as a built-in method's params. It refuses only what is known to be wrong: a type
 * that is wider than the one needed passes, and so does the text of a number or a boolean, which the server converts.
 */
export type LenientParams<Given, Needed> = unknown extends Needed
  ? Given
  : Needed extends Given
    ? Given
    : Given extends readonly (infer Item)[]
      ? Needed extends readonly (infer NeededItem)[]
        ? readonly LenientParams<Item, NeededItem>[]
        : object extends Needed
          ? Given
          : Needed
      : Given extends object
        ? Needed extends object
          ? LenientObject<Given, Needed>
          : Needed
        : Needed | (Needed extends number | boolean ? `${Needed}` : never);

type LenientObject<Given, Needed> = string extends keyof Given | keyof Needed
  ? Given
  : { [Key in keyof Given]: Key extends keyof Needed ? LenientParams<Given[Key], Needed[Key]> : never } & {
      [Key in keyof Needed]: unknown;
    };

/** Keeps a built-in method's wrong params from passing as those of an unknown method. */
export type OtherParams = { [name: string]: object } & { [Name in keyof BuiltInMethods]: never };
