// JSON has no comments. Read as YAML, one would become part of a key or a value.

import { orUndefined } from '../support/thrown.js';
import { placeAt, TextError } from './text.js';

const STRING_OR_COMMENT = /"[^"\\]*(?:\\.[^"\\]*)*"?|\/\/.*|\/\*[\s\S]*?(?:\*\/|$)/g;

export function commentError(text: string, offset: number): TextError {
  return new TextError(
    `JSON has no comments: remove the ${text.slice(offset, offset + 2)} comment`,
    placeAt(text, offset),
  );
}

/** @throws TextError if the text would be JSON but for its comments, and any trailing commas */
export function refuseCommentedJson(text: string): void {
  if (!/^\s*[[{/]/.test(text) || !/\/[/*]/.test(text)) return;
  let first: number | undefined;
  const bare = text.replace(STRING_OR_COMMENT, (found, offset: number) => {
    if (found.startsWith('"')) return found;
    first ??= offset;
    return ' ';
  });
  // With no value left, it may have been a list of paths.
  if (first === undefined || !/["\d]/.test(bare)) return;
  if (orUndefined(() => JSON.parse(bare.replace(/,(?=\s*[\]}])/g, ''))) !== undefined) throw commentError(text, first);
}
