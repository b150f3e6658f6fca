-- Splits the items of one call, which store/batcher.py has sorted, by campaign. An item is the place in KEYS
-- of its campaign's keys, whether that has an account, and a record of `size` bytes. The record starts
-- with an impression's id and the number of bytes that follow the record.
local HEAD, HEAD_BYTES = '<HBc12H', 3

-- Calls `answer(first_key, has_account, ids, count, positions)` for each run of one campaign's items.
-- `positions` says where in `items` each record starts.
return function(items, size, answer)
  local unpack_record, ids, positions, at, last = struct.unpack, {}, {}, 1, #items
  local key, has_account, id, more_bytes = unpack_record(HEAD, items)
  while key do
    local run_key, run_has_account, count = key, has_account == 1, 0
    while key == run_key do
      count = count + 1
      ids[count], positions[count] = id, at + HEAD_BYTES
      at, key = at + HEAD_BYTES + size + more_bytes, nil
      if at < last then key, has_account, id, more_bytes = unpack_record(HEAD, items, at) end
    end
    answer(run_key, run_has_account, ids, count, positions)
  end
end
