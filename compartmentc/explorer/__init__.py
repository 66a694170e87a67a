"""A local page with sliders. `server.py` guards and routes, and `page/` is what the browser runs."""
