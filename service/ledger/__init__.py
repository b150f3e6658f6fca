"""The Lua, its keys, record layouts and statuses: the only code that moves money."""
