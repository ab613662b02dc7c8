/** What is wrong with one part of a list or a map. */
export interface ItemProblem {
  /** Such as `[2]["port"]`. */
  path: string;
  reason: string;
}

/** Why a value was refused, as the end of a sentence that starts with the record's name. It never quotes the value. */
export class ValueProblem {
  constructor(
    readonly reason: string,
    readonly items: readonly ItemProblem[] = [],
  ) {}
}
