"""What runs in the worker processes of the browser's server.

The input is the page's requests, which `xmlrel.web` passes on. The output is JSON or a download, in the frames of
`xmlrel.web.frames`. A worker opens the store read-only, may be killed at any moment, and never outlives the server.
"""
