-- Splits the items of one call, which store/batcher.py has sorted, by campaign. An item is the place in KEYS of
-- its campaign's keys, whether that has an account, and `size` bytes that start with an auction's id.
local HEAD, HEAD_BYTES = '<HBc12', 3

-- Calls `answer(first_key, has_account, ids, count, position, stride)` for each run of one campaign's
-- items. The first item's own bytes are at `position` in `items`, and the others `stride` apart.
return function(items, size, answer)
  local unpack_record, stride, ids, at, last = struct.unpack, HEAD_BYTES + size, {}, 1, #items
  local key, has_account, id = unpack_record(HEAD, items)
  while key do
    local run_key, run_has_account, position, count = key, has_account == 1, at + HEAD_BYTES, 0
    while key == run_key do
      count, at, key = count + 1, at + stride, nil
      ids[count] = id
      if at < last then key, has_account, id = unpack_record(HEAD, items, at) end
    end
    answer(run_key, run_has_account, ids, count, position, stride)
  end
end
