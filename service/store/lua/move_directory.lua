-- Moves a directory from where format 1 kept it. Safe to repeat.
local old_entries, entries = KEYS[1], KEYS[2]

if redis.call('TYPE', old_entries).ok == 'hash' then redis.call('RENAME', old_entries, entries) end
-- A release of format 1 that still runs fails on a string, so it can create and delete nothing.
redis.call('SET', old_entries, 'moved')
