type LogMethod = (fields: object, message: string) => void;

/** What sockctl needs of a logger. A pino logger fits. */
export interface Logger {
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}
