"""M/M/c+M with a room and retries, as the chain of the number present n and the number k who will return.

`moves` has the rates within a window of both numbers, and `elimination` their stationary law. `window` chooses the
window, and widens it until its edges hold next to nothing. `builder` is the way in.
"""
