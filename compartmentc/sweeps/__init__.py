"""Many runs of one model: what varies, where the runs are done, and what is kept of them."""
