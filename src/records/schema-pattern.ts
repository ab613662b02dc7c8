/** A pattern for a JSON Schema that takes the same texts as a record's own. */
export function schemaPattern(wholeMatch: RegExp): string {
  return wholeMatch.source;
}
