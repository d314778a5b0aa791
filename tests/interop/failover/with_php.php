<?php
// As a PHP application does with each request, this connects anew after an error.

[$key, $mode] = array_slice($argv, 1, 2);
$hosts = array_slice($argv, 3);

// phpredis speaks to one sentinel at a time, and leaves the list to its caller.
function through_sentinel($hosts) {
    foreach ($hosts as $host) {
        try {
            $master = (new RedisSentinel($host, 26379, 0.5, null, 0, 0.5))->getMasterAddrByName('mymaster');
        } catch (RedisException) {
            continue;
        }
        if ($master) {
            $client = new Redis();
            $client->connect($master[0], (int) $master[1], 0.5, null, 0, 0.5);
            return $client;
        }
    }
    throw new RedisException('no sentinel names a master');
}

$client = null;
for ($number = 0; ; $number++) {
    try {
        $client ??= $mode === 'sentinel'
            ? through_sentinel($hosts)
            : new RedisCluster(null, array_map(fn($host) => "$host:6379", $hosts), 0.5, 0.5);
        if ($client->sAdd($key, $number) !== false) {
            echo "$number\n";
        }
    } catch (RedisException | RedisClusterException) {
        $client = null;
    }
    usleep(20000);
}
