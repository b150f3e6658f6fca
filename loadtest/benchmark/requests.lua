-- wrk's requests. The first argument names a file whose lines are sent in turn: a path to GET, or a
-- body to POST in which each @ becomes the request's number. The second repeats a body as an array.
local lines, batch, head, host, sent = {}

function init(args)
  for line in io.lines(args[1]) do
    local pieces = {}
    for piece in (line .. '@'):gmatch('(.-)@') do pieces[#pieces + 1] = piece end
    lines[#lines + 1] = pieces
  end
  batch = tonumber(args[2])
  sent = -batch  -- wrk throws the first request away, so every load really starts at 1
  host = ' HTTP/1.1\r\nHost: ' .. wrk.headers.Host .. '\r\n'
  head = 'POST ' .. wrk.path .. host .. 'Content-Type: application/json\r\nContent-Length: '
end

local function item()
  sent = sent + 1
  return table.concat(lines[sent % #lines + 1], tostring(sent))
end

function request()
  local body
  if batch == 1 then
    body = item()
    if body:sub(1, 1) == '/' then return 'GET ' .. body .. host .. '\r\n' end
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
