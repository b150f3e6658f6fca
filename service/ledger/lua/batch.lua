-- Answers many items in one call: see store/batcher.py. Each item is the place in KEYS of its
-- campaign's keys, whether that has an account, and `size` bytes that start with an auction's id.
local budgets = require('budgets')
local holds = require('holds')

local HEAD, HEAD_BYTES = '<HBc12', 3

-- `answer(campaign, position)` packs the reply to the item at that position in `items`, and
-- `refuse(obstacle)` the reply where a campaign cannot be opened.
-- Returns {replies, holds expired, ledgers due a step}.
return function(items, size, more_fields, answer, refuse)
  local groups, group_of, replies = {}, {}, {}
  size = HEAD_BYTES + size
  for place = 1, #items / size do
    local first_key, has_account, id = struct.unpack(HEAD, items, (place - 1) * size + 1)
    local group = group_of[first_key]
    if not group then
      group = {place, first_key = first_key, has_account = has_account == 1, fields = {id, unpack(more_fields)}}
      groups[#groups + 1], group_of[first_key] = group, group
    else
      group[#group + 1], group.fields[#group.fields + 1] = place, id
    end
    replies[place] = false
  end
  for _, group in ipairs(groups) do
    local campaign, obstacle = budgets.open_campaign(group.first_key, group.has_account, group.fields)
    for i = 1, #group do
      local position = (group[i] - 1) * size + HEAD_BYTES + 1
      replies[group[i]] = campaign and answer(campaign, position) or refuse(obstacle)
    end
  end
  return {table.concat(replies), holds.expired, budgets.save_all()}
end
