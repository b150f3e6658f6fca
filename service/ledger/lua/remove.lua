-- Removes a ledger. Returns 1, or 0 for an account that still has campaigns.
local history, format_1_auctions, conversion_ids = KEYS[1], KEYS[2], KEYS[3]
local first_key = 4  -- of the budget's, in the order of KeyPlace
local is_campaign, has_account = ARGV[2] == 'campaign', ARGV[3] == '1'

local KeyPlace = require('codes.KeyPlace')

if not is_campaign and redis.call('EXISTS', KEYS[first_key + KeyPlace.DEADLINES]) == 1 then return 0 end
if has_account then redis.call('ZREM', KEYS[first_key + KeyPlace.ACCOUNT + KeyPlace.DEADLINES], KEYS[first_key]) end
local last_key = first_key + (is_campaign and KeyPlace.REMEMBERED or KeyPlace.DEADLINES)
redis.call('UNLINK', history, format_1_auctions, conversion_ids, unpack(KEYS, first_key, last_key))
return 1
