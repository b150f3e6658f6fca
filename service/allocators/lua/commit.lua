-- Stores a step or an edit, if nothing else has since `version` was read. Returns 1 if it did.
-- KEYS: an allocator's, as in allocator.lua
-- ARGV[2]: the version read ('' creates the allocator); ARGV[3]: whether to drop the sample;
--   then triples of command (HSET, HINCRBY or HDEL), field and value
local allocator = KEYS[1]
if (call('HGET', allocator, 'version') or '') ~= ARGV[2] then return 0 end
if ARGV[2] == '' then
  call('UNLINK', unpack(KEYS))
  call('HSET', allocator, 'format', FORMAT, 'seen', 0, 'sample_chance', 1)
  call('HSET', KEYS[2], MARKER, '')
end
if ARGV[3] == '1' then call('UNLINK', KEYS[4]) end
for i = 4, #ARGV, 3 do
  if ARGV[i] == 'HDEL' then
    call('HDEL', allocator, ARGV[i + 1])
  else
    call(ARGV[i], allocator, ARGV[i + 1], ARGV[i + 2])
  end
end
return 1
