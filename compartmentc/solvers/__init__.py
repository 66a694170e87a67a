"""The back ends. They see functions and arrays, never the IR or a name."""
