-- Stores a step or an edit, if nothing else has since `version` was read. Returns 1 if it did.
local allocator, choices, remembered, sample = unpack(KEYS)
local version = ARGV[2]  -- '' creates the allocator
local drops_sample = ARGV[3] == '1'
local first_write = 4  -- triples of a command (HSET, HINCRBY or HDEL), a field and a value follow

local shared = require('allocator')

local call = redis.call

if (call('HGET', allocator, 'version') or '') ~= version then return 0 end
if version == '' then
  call('UNLINK', allocator, choices, remembered, sample)
  call('HSET', allocator, 'format', shared.FORMAT, 'seen', 0, 'sample_chance', 1)
  call('HSET', choices, shared.MARKER, '')
end
if drops_sample then call('UNLINK', sample) end
for i = first_write, #ARGV, 3 do
  if ARGV[i] == 'HDEL' then
    call('HDEL', allocator, ARGV[i + 1])
  else
    call(ARGV[i], allocator, ARGV[i + 1], ARGV[i + 2])
  end
end
return 1
