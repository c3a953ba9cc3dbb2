# Run by itself, it is the producer. `sidekiq --require` makes it the worker. Both find the server in REDIS_URL.
require 'sidekiq'

class RecordRun
  include Sidekiq::Worker

  def perform(id)
    File.write(ENV.fetch('RUNS_FILE'), "#{id}\n", mode: 'a')
  end
end

if $PROGRAM_NAME == __FILE__
  $stdout.sync = true
  $stdin.each_line(chomp: true) do |id|
    RecordRun.perform_async(id)
    puts id
  end
end
