std = 'lua51'
max_line_length = 120
ignore = {'581'} -- `not (x >= y)` is how a script also catches NaN

-- What Redis gives a script, and what wrk gives and asks for.
files['service'] = {read_globals = {'redis', 'KEYS', 'ARGV', 'struct', 'bit', 'cjson', 'cmsgpack'}}
files['loadtest'] = {globals = {'wrk', 'setup', 'init', 'request', 'response', 'done'}}
