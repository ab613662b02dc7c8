// The service of each member, as a daemon's plugin. It is healthy while its pool fits its machine.
export default function shop(plane) {
  const most = Number(process.env.MOST_CONNECTIONS);
  const poolSize = plane.records.int('shop.pool_size', { default: 10, min: 1, max: 500 });
  plane.health.check('pool', () => {
    if (poolSize.value > most) throw new Error(`${poolSize.value} connections do not fit in ${most}.`);
  });
}
