# The counterpart of the Python programs; see __init__.py.
require "sidekiq"
require "sidekiq/api"

sentinels = ENV.fetch("SENTINELS", "").split.map { |port| { host: "127.0.0.1", port: port.to_i } }
REDIS = if sentinels.empty?
          { url: "redis://127.0.0.1:#{ENV.fetch('PORT')}" }
        else
          { url: "redis://mymaster", sentinels: sentinels, role: :master }
        end
Redis.silence_deprecations = true
Sidekiq.logger.level = Logger::WARN

class Record
  include Sidekiq::Worker

  def perform(job)
    File.write(ENV.fetch("JOB_LOG"), "#{job} #{Process.pid}\n", mode: "a")
  end
end

def work
  require "sidekiq/cli"
  Sidekiq.options.merge!(concurrency: 1, queues: ["default"], poll_interval_average: 0.05)
  Sidekiq.redis = REDIS
  # The first poll would otherwise come up to five seconds after the start.
  Sidekiq::Scheduled::Poller.define_method(:initial_wait) {}
  Sidekiq::Launcher.new(Sidekiq.options).run
  sleep
end

# A third run at once. The others come due together, so that the workers race to enqueue them.
def produce(jobs)
  Sidekiq.redis = REDIS
  due = Time.now.to_f + 0.5
  jobs.each do |job|
    case job % 3
    when 0 then Record.perform_async(job)
    when 1 then Record.perform_at(due, job)
    else Sidekiq::RetrySet.new.schedule(due, { class: "Record", args: [job], queue: "default" })
    end
  end
end

ARGV[0] == "work" ? work : produce(ARGV[1].to_i...ARGV[2].to_i)
