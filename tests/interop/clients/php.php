<?php
// phpredis. Writes on the master at the first port, and reads on the one at the second.

function expect($expected, $found) {
    if ($expected !== $found) {
        throw new Exception('expected ' . json_encode($expected) . ', found ' . json_encode($found));
    }
}

function connect($port) {
    $client = new Redis();
    $client->connect('127.0.0.1', (int) $port);
    return $client;
}

// PHP's own session handler, which must start before any output.
ini_set('session.save_handler', 'redis');
ini_set('session.save_path', "tcp://127.0.0.1:$argv[1]?database=1");
session_id('visitor');
session_start();
$_SESSION['user'] = 7;
session_write_close();

[$here, $there] = [connect($argv[1]), connect($argv[2])];
$here->multi()->set('name', 'Ada', ['ex' => 1000])->hSet('user', 'age', '36')
    ->zAdd('scores', 1.5, 'a')->incrBy('visits', 3)->rPush('jobs', 'first')->exec();
$digest = $here->script('load', "return redis.call('incrby', KEYS[1], ARGV[1])");
$here->rawCommand('MESH', 'SYNC', 30000);

expect('Ada', $there->get('name'));
expect(['age' => '36'], $there->hGetAll('user'));
expect(['a' => 1.5], $there->zRange('scores', 0, -1, true));
expect(7, $there->evalSha($digest, ['visits', 4], 1));
expect(['jobs', 'first'], $there->blPop(['jobs'], 30));
expect(false, $there->get('absent'));
$there->select(1);
expect('user|i:7;', $there->get('PHPREDIS_SESSION:visitor'));
