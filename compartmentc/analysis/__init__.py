"""What can be worked out from a model without running it: R0, equilibria and closed forms."""
