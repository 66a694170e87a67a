"""Rewrite a `System` into a form that is easier to write as code. The module and the native kernels share them."""
