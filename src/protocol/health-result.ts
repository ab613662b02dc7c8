/** What a probe reads of the result of `get_server_health`. */
export interface HealthResult {
  is_healthy: boolean;
  is_ready: boolean;
  is_draining: boolean;
  is_not_configured?: boolean | undefined;
  checks: { name: string; outcome: string; message?: string | undefined; readiness?: boolean | undefined }[];
}

/** The names of the checks that make the service unhealthy. */
export function failedChecks({ checks }: HealthResult): string[] {
  return [
    ...new Set(checks.flatMap(({ name, outcome, readiness }) => (outcome === 'passed' || readiness ? [] : name))),
  ];
}

/** A leader of the first release gives a readiness check that failed as passed, and only its message tells. */
export function reasonsNotReady({ checks, is_draining, is_not_configured }: HealthResult): string[] {
  const names = checks.flatMap(({ name, outcome, message }) => (outcome === 'passed' && !message ? [] : name));
  return [...new Set(names), ...(is_draining ? ['draining'] : []), ...(is_not_configured ? ['not_configured'] : [])];
}
