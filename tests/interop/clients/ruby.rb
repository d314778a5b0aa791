# redis-rb. Writes on the master at the first port, and reads on the one at the second.
require 'redis'

def expect(expected, found)
  raise "expected #{expected.inspect}, found #{found.inspect}" unless expected == found
end

here, there = ARGV.map { |port| Redis.new(host: '127.0.0.1', port: port.to_i, timeout: 60) }

here.multi do |transaction|
  transaction.set('name', 'Ada', ex: 1000)
  transaction.hset('user', 'age', 36)
  transaction.zadd('scores', 1.5, 'a')
  transaction.incrby('visits', 3)
end
digest = here.script(:load, "return redis.call('incrby', KEYS[1], ARGV[1])")
here.call('MESH', 'SYNC', 30_000)
expect 'Ada', there.get('name')
expect({ 'age' => '36' }, there.hgetall('user'))
expect [['a', 1.5]], there.zrange('scores', 0, -1, with_scores: true)
expect 7, there.evalsha(digest, keys: ['visits'], argv: [4])
expect %w[name scores user visits], there.scan_each.to_a.sort

worker = Thread.new { there.blpop('jobs', timeout: 30) }
here.rpush('jobs', 'first')
expect %w[jobs first], worker.value

there.subscribe_with_timeout(30, 'news') do |on|
  on.subscribe { here.publish('news', 'hello') }
  on.message do |_, message|
    expect 'hello', message
    there.unsubscribe
  end
end
