"""Real clients that write all the time, while their primary is killed, frozen and cut off.

Each client program takes a key, `sentinel` or `cluster`, and three hosts. It adds 0, 1, 2 and so on
to the set at that key, and prints each number that is acknowledged. After an error it goes on with
the next number. It is never told of a fault.
"""

PORT = 6379
SENTINEL_PORT = 26379
