require 'redis'

key, mode, *hosts = ARGV
$stdout.sync = true
settings =
  if mode == 'sentinel'
    { url: 'redis://mymaster', sentinels: hosts.map { |host| { host: host, port: 26_379 } } }
  else
    { cluster: hosts.map { |host| "redis://#{host}:6379" } }
  end

client = nil
(0..).each do |number|
  begin
    client ||= Redis.new(**settings, timeout: 1)
    client.sadd?(key, number)
    puts number
  rescue Redis::BaseError, SystemCallError => e
    warn "#{key}: #{e.inspect}"
    # After a timeout, the cluster client would ask the same node again for ever.
    client = nil if mode == 'cluster' && e.is_a?(Redis::TimeoutError)
  end
  sleep 0.02
end
