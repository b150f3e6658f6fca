-- wrk's requests. In the body given as the first argument, @ becomes the request's number and
-- # a campaign's number below the second argument. The third argument repeats it as an array.
local template, campaigns, batch, head, sent

function init(args)
  campaigns, batch = tonumber(args[2]), tonumber(args[3])
  sent = -batch  -- wrk throws the first request away, so every load really starts at 1
  template = {args[1]:match('^(.-)#(.-)@(.*)$')}
  head = 'POST ' .. wrk.path .. ' HTTP/1.1\r\nHost: ' .. wrk.headers.Host ..
    '\r\nContent-Type: application/json\r\nContent-Length: '
end

local function item()
  sent = sent + 1
  return template[1] .. sent % campaigns .. template[2] .. sent .. template[3]
end

function request()
  local body
  if batch == 1 then
    body = item()
  else
    local items = {}
    for i = 1, batch do items[i] = item() end
    body = '[' .. table.concat(items, ',') .. ']'
  end
  return head .. #body .. '\r\n\r\n' .. body
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('\n%d %d %d %d %d\n', summary.requests, summary.duration, errors.status,
    errors.connect + errors.read + errors.write + errors.timeout, latency:percentile(50)))
end
