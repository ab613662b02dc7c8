/** Why a value was refused, as the end of a sentence that starts with the record's name. It never quotes the value. */
export class Refusal {
  constructor(readonly reason: string) {}
}
