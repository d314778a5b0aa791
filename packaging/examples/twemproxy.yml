# Shards keys over two groups, for data that outgrows one machine.
#     causeway cluster --port 7001 --dir first
#     causeway cluster --port 7101 --dir second
#     nutcracker -c twemproxy.yml -a 127.0.0.1
#
# A key's shard follows from the shards' names. So every site can run this file with the addresses
# of its own members, or of an HAProxy in front of each group.
causeway:
  listen: 127.0.0.1:7200
  redis: true
  hash: murmur
  hash_tag: "{}"
  distribution: ketama
  # A shard that is down must give errors. Ejecting it would send its keys to the other group.
  auto_eject_hosts: false
  timeout: 5000
  servers:
    - 127.0.0.1:7001:1 first
    - 127.0.0.1:7101:1 second
