"""The page in the browser. It turns forms into calls of the public functions, and has no mathematics.

`server` listens on this machine, `guards` turns away all that does not come from the page itself, and `app` has the
routes. Each of the `tasks` declares its form with `forms`, and yields `answers`, with `charts` and `messages`. `jobs`
runs a task in a `worker` process, so that it can be cancelled, and `uploads` holds the files meanwhile.
"""
