"""Show a store in the browser. Requests come in over HTTP, and the page's files, JSON or a download go out.

The server never opens the store. Each request goes to a process of `xmlrel.web_worker`, which opens it read-only and
calls the public API. So killing that process ends any query, and no query holds up another.
"""
