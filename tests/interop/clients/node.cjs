// node-redis. Writes on the master at the first port, and reads on the one at the second.
const assert = require('node:assert');
const { createClient } = require('redis');

async function connect(port) {
  const client = createClient({ socket: { host: '127.0.0.1', port, reconnectStrategy: false } });
  await client.connect();
  return client;
}

async function main([first, second]) {
  const [here, there, subscriber] = await Promise.all([first, second, second].map(connect));
  const sync = (client) => client.sendCommand(['MESH', 'SYNC', '30000']);

  await here.multi().set('name', 'Ada', { EX: 1000 }).hSet('user', { age: '36' })
    .zAdd('scores', { score: 1.5, value: 'a' }).incrBy('visits', 3).exec();
  const digest = await here.scriptLoad("return redis.call('incrby', KEYS[1], ARGV[1])");
  await sync(here);
  assert.equal(await there.get('name'), 'Ada');
  assert.deepEqual({ ...await there.hGetAll('user') }, { age: '36' });
  assert.deepEqual(await there.zRangeWithScores('scores', 0, -1), [{ value: 'a', score: 1.5 }]);
  assert.equal(await there.evalSha(digest, { keys: ['visits'], arguments: ['4'] }), 7);
  await assert.rejects(there.lPush('name', 'x'), /WRONGTYPE/);

  const keys = [];
  for await (const key of there.scanIterator()) keys.push(key);
  assert.deepEqual(keys.sort(), ['name', 'scores', 'user', 'visits']);

  const popped = there.blPop('jobs', 30);
  await here.rPush('jobs', 'first');
  assert.deepEqual(await popped, { key: 'jobs', element: 'first' });

  let deliver;
  const delivered = new Promise((resolve) => { deliver = resolve; });
  await subscriber.subscribe('news', deliver);
  await here.publish('news', 'hello');
  assert.equal(await delivered, 'hello');

  await Promise.all([here, there, subscriber].map((client) => client.disconnect()));
}

main(process.argv.slice(2).map(Number));
