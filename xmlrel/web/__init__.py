"""Show a store in the browser. Requests come in over HTTP, and JSON or a download goes out.

The server never opens the store. Each request goes to a process of `work`, which opens it read-only and calls the
public API. So killing that process ends any query, and no query holds up another.
"""
