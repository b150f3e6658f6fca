-- A whole number in digits. Redis may spell a large Lua number with an exponent.
return function(integer)
  return string.format('%d', integer)
end
