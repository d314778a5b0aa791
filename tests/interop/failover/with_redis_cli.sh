#!/bin/bash
# redis-cli takes one host and has no timeout, so each run starts at the next host and follows MOVED.
key=$1
hosts=("${@:3}")
for ((number = 0; ; number++)); do
    reply=$(timeout 0.5 redis-cli -c -h "${hosts[number % 3]}" sadd "$key" "$number" 2> /dev/null)
    [[ $reply == [01] ]] && echo "$number"
    sleep 0.05
done
