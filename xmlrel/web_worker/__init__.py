"""What runs in the server's worker processes: the answers to the page's requests, from the public API."""
