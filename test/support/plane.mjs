import methods from '../fixtures/methods.mjs';
import { onTestFinished, sockctl, tempFolder } from './project.mjs';
import { call } from './wire.mjs';

export const MODES = [{ thread: true }, { thread: false }];

/**
 * A control plane in this process, with the methods of fixtures/methods.mjs. It closes when the test ends.
 * Whatever `declare` returns is added to the result.
 */
export async function startPlane({ folder = tempFolder(), thread = false, ...options } = {}, declare = () => {}) {
  const log = [];
  const at = (level) => (fields, message) => log.push({ level, message, ...fields });
  const logger = { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
  const socket = folder.at('admin.sock');
  const plane = sockctl.createControlPlane({ socket, thread, logger, recordPrefix: 'shop', ...options });
  onTestFinished(() => plane.close());
  methods(plane, sockctl);
  const declared = declare(plane);
  const addresses = await plane.listen();
  return {
    ...{ plane, socket, folder, log, addresses, ...declared },
    call: (method, params) => call(socket, method, params),
    apply: (records, more) => call(socket, 'admin_config_apply', { records, ...more }),
  };
}

export function shopRecords({ records }) {
  return {
    size: records.int('shop.pool.size', { default: 10, min: 1, max: 500, description: 'Connections to keep' }),
    ratio: records.float('shop.sample_ratio', { default: 0.5, min: 0, max: 1 }),
    open: records.bool('shop.open', { default: true }),
    motto: records.string('shop.motto', { default: 'fresh' }),
    key: records.string('shop.api_key', { default: 'first-secret', secret: true }),
    port: records.int('shop.port', { default: 80, update: 'restart' }),
    cores: records.int('shop.cores', { default: 2, access: 'read_only' }),
  };
}

/** A promise with its `resolve`, by which a test decides when a handler goes on. */
export function gate() {
  let open;
  const passed = new Promise((resolve) => {
    open = resolve;
  });
  return { open, passed };
}
