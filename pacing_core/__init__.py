"""The maths of pacer. No Redis, HTTP or clock inside: time is an argument."""
