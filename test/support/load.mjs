import http from 'node:http';

/** One request on a connection of its own, as `status body`, or the code of the error that lost it. */
export function get(port, path = '/', timeoutMs) {
  return new Promise((resolve) => {
    const lost = (error) => resolve(`lost ${error.code}`);
    const answered = (response) =>
      response.toArray().then((chunks) => resolve(`${response.statusCode} ${Buffer.concat(chunks)}`.trim()), lost);
    const signal = timeoutMs && AbortSignal.timeout(timeoutMs);
    http.get({ host: '127.0.0.1', port, path, agent: false, signal }, answered).on('error', lost);
  });
}

/** Keeps a few requests in flight. `stop` gives every answer. */
export function steadyLoad(port, path, timeoutMs) {
  const answers = [];
  let isRunning = true;
  const workers = Array.from({ length: 4 }, async () => {
    while (isRunning) {
      answers.push(await get(port, path, timeoutMs));
      await new Promise((resolve) => setTimeout(resolve, 2));
    }
  });
  return {
    /** The different answers among the latest. */
    latest: () => [...new Set(answers.slice(-20))].sort(),
    async stop() {
      isRunning = false;
      await Promise.all(workers);
      return answers;
    },
  };
}
